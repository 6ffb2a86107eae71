"""Puts the kernels' machine code into the wheel, or leaves it out if it cannot be made here."""

import atexit
import os
import platform
import subprocess
import sys
from contextlib import ExitStack
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.tags import sys_tags

FOLDER_IN_WHEEL = "dsync/kernels/built"
SETTING = "DSYNC_KERNELS"
# PYTHONPATH would not do: pip's isolation drops the paths that an editable install has named.
PROGRAM = (
    "import sys; sys.path[:0] = sys.argv[2:]; from building.main import main; main(sys.argv[1])"
)


class KernelsHook(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        choice = os.environ.get(SETTING)
        if version == "editable" or choice == "compiled":
            return
        # Not in the checkout, where an editable install would find the code and it would go stale.
        with ExitStack() as stack:
            folder = stack.enter_context(TemporaryDirectory(prefix="dsync-build-"))
            if self._compile(folder):
                build_data["force_include"][folder] = FOLDER_IN_WHEEL
                build_data.update(pure_python=False, tag=f"py3-none-{_platform()}")
                atexit.register(stack.pop_all().close)
            elif choice:
                raise RuntimeError(f"the kernels could not be compiled; {SETTING} requires them")
            else:
                self.app.display_warning("No kernels are shipped; they will compile on demand.")

    def _compile(self, folder: str) -> bool:
        """In a process of its own, which may crash. The user's settings for numba are not ours."""
        settings = {name: value for name, value in os.environ.items() if name[:6] != "NUMBA_"}
        paths = os.path.join(self.root, "src"), self.root
        command = sys.executable, "-B", "-c", PROGRAM, folder, *paths
        return not subprocess.run(command, env=settings, stdin=subprocess.DEVNULL).returncode


def _platform() -> str:
    """Only auditwheel may promise manylinux or musllinux."""
    if sys.platform == "darwin":  # Object files suit older releases than the one that built them.
        return f"macosx_11_0_{platform.machine()}"
    platforms = (tag.platform for tag in sys_tags())
    return next(name for name in platforms if not name.startswith(("manylinux", "musllinux")))
