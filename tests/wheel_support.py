"""Which kind of install is under test, and other processors than this one."""

import os
import platform
import shutil
import subprocess
import sys

import pytest

from dsync.kernels import shipped

# The setting counts too, so that a wheel without its kernels fails these tests.
IS_WHEEL = os.path.isdir(shipped.FOLDER) or os.environ.get(shipped.SETTING) == "shipped"
HAS_LIBRARY = os.path.exists(os.path.join(shipped.FOLDER, shipped.LIBRARY))
IS_X86_LINUX = (sys.platform, platform.machine()) == ("linux", "x86_64")


def emulated(architecture: str, *words: object) -> subprocess.CompletedProcess[str]:
    if not (qemu := shutil.which(f"qemu-{architecture}")):
        pytest.skip("QEMU is not installed (Debian: qemu-user)")
    return subprocess.run([qemu, *map(str, words)], capture_output=True, text=True)
