"""hatchling's build backend, but a wheel's build also gets what compiling needs.

An sdist and an editable install compile nothing, so they need not wait for numba to install.
"""

import tomllib
from typing import Any

from hatchling import build
from hatchling.build import *  # noqa: F403


def get_requires_for_build_wheel(  # type: ignore[no-redef]
    config_settings: dict[str, Any] | None = None,
) -> list[str]:
    with open("pyproject.toml", "rb") as file:
        dependencies = tomllib.load(file)["project"]["dependencies"]
    return [*build.get_requires_for_build_wheel(config_settings), *dependencies]
