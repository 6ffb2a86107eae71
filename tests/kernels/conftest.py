import pytest


@pytest.fixture(autouse=True)
def compiling_allowed(monkeypatch: pytest.MonkeyPatch) -> None:
    """These tests have kernels of their own, which no wheel ships."""
    monkeypatch.delenv("DSYNC_KERNELS", raising=False)
