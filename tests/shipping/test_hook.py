"""What a build gives where nothing is to be compiled, or nothing can be."""

import tomllib
import zipfile
from pathlib import Path

import pytest

from building import backend, hook
from dsync.kernels import shipped

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def broken_compiler(tmp_path, monkeypatch):
    """It crashes, and leaves a mark."""
    (tmp_path / "numba.py").write_text(
        f"import os; os.mkdir({str(tmp_path / 'tried')!r}); os.kill(os.getpid(), 9)"
    )
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "tmp"))
    monkeypatch.delenv(shipped.SETTING, raising=False)
    monkeypatch.chdir(ROOT)
    yield
    assert not list((tmp_path / "tmp").iterdir())


def contents(folder, name):
    assert name.endswith("-py3-none-any.whl")
    with zipfile.ZipFile(folder / name) as wheel:
        assert not {"built", "building"} & {x for each in wheel.namelist() for x in each.split("/")}
        return wheel.namelist()


def test_without_a_compiler_the_wheel_compiles_on_demand(tmp_path, capfd):
    assert "dsync/kernels/compiler.py" in contents(tmp_path, backend.build_wheel(str(tmp_path)))
    assert (tmp_path / "tried").exists()
    assert "will compile on demand" in capfd.readouterr().err


def test_a_packager_can_insist(tmp_path, monkeypatch):
    monkeypatch.setenv(shipped.SETTING, "shipped")
    with pytest.raises(RuntimeError, match="DSYNC_KERNELS requires them"):
        backend.build_wheel(str(tmp_path))


def test_or_decline(tmp_path, monkeypatch):
    monkeypatch.setenv(shipped.SETTING, "compiled")
    assert contents(tmp_path, backend.build_wheel(str(tmp_path)))
    assert not (tmp_path / "tried").exists()


def test_an_editable_install_compiles_nothing(tmp_path):
    assert contents(tmp_path, backend.build_editable(str(tmp_path)))
    assert not (tmp_path / "tried").exists()
    assert "numba" not in str(backend.get_requires_for_build_editable())
    assert "numba" in str(backend.get_requires_for_build_wheel())


def test_the_hook_and_the_package_agree():
    assert shipped.FOLDER.endswith(hook.FOLDER_IN_WHEEL) and hook.SETTING == shipped.SETTING


def test_the_page_for_small_devices_names_all_but_the_compiler():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    kept = [f"'{each}'" for each in needs if not each.startswith(("numba", "llvmlite"))]
    assert f"pip install {' '.join(kept)}\n" in (ROOT / "docs" / "install.md").read_text()
