"""Settings for the whole suite."""

import os
import sysconfig
from collections.abc import Generator
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# The same examples on every run. No deadline, because a first call may compile kernels.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Tests that start `dsync` get this environment's, whether or not it has been activated.
os.environ["PATH"] = sysconfig.get_path("scripts") + os.pathsep + os.environ.get("PATH", "")


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption(
        "--no-skips", action="store_true", help="fail a test that lacks a program it needs"
    )


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item,
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if report.skipped and item.config.getoption("--no-skips") and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
    return report


@pytest.fixture
def pair(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Path:
    """A current folder that holds `old` and `new`."""
    from user_support import write_pair

    write_pair(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def small_windows(monkeypatch: pytest.MonkeyPatch) -> None:
    """Many windows and groups in a small file."""
    from dsync.protocol import windows
    from dsync.wire import limits

    monkeypatch.setattr(windows.split, "__defaults__", (1 << 16,))
    monkeypatch.setattr(limits, "GROUP_BYTES", 1 << 17)
    monkeypatch.setattr(limits, "MEAN_WINDOW_BYTES", 1 << 14)
    monkeypatch.setattr(limits, "MEAN_SEARCHED_BYTES", 1 << 14)
