import pytest
from release.programs import RELEASES, Program, installed


@pytest.fixture(scope="session", params=RELEASES)
def release(request: pytest.FixtureRequest) -> Program:
    program = installed(request.param)
    assert program.run("--version").stdout == f"dsync {request.param}\n"
    return program
