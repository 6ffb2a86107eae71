from pathlib import Path

import pytest
from in_place_support import OLD, fine_grain


@pytest.fixture(autouse=True)
def image(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Path:
    """The old file, in the current folder. Markers that lie apart go to `../state`."""
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    Path("image").write_bytes(OLD)
    return Path("image")


@pytest.fixture
def fine():
    with fine_grain():
        yield
