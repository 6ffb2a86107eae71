"""Files to sync, and commands that stand in for ssh."""

import os
import random
import shlex
import sys
from pathlib import Path

import pytest

import dsync

HOST = "far"

over_a_link = pytest.mark.parametrize("mode", ["push", "pull"])


def _pair() -> tuple[bytes, bytes]:
    rng = random.Random(0)
    old = rng.randbytes(400_000)
    new = bytearray(old)
    for at in range(390_000, 0, -20_000):
        new[at : at + rng.randrange(20)] = rng.randbytes(rng.randrange(1, 20))
    return old, bytes(new)


OLD, NEW = _pair()


def shell(script: str = 'exec sh -c "$*"') -> str:
    """A command for -e that drops the host, then runs the script with the remote command."""
    return shlex.join(["sh", "-c", f"shift; {script}", "shell"])


def relay(action: str, way: str, count: int) -> str:
    script = Path(__file__).with_name("remote_relay.py")
    return shlex.join([sys.executable, str(script), action, way, str(count)])


def dropping(mode: str, count: int) -> str:
    """A link that ends once the sender has sent so many bytes."""
    return relay("drop", "up" if mode == "push" else "down", count)


def scripted_peer(data: bytes) -> str:
    """A far side that says these bytes, and then listens."""
    octal = "".join(f"\\{byte:03o}" for byte in data)
    return shell(f"printf '{octal}'; cat > /dev/null")


def lay_out(folder: Path) -> tuple[Path, Path]:
    """The source and the destination."""
    (folder / "new").write_bytes(NEW)
    (folder / "old").write_bytes(OLD)
    return folder / "new", folder / "old"


def sync(mode: str, source, destination, *, host: str = HOST, **options) -> dsync.SyncResult:
    """The mode is push, pull, local, or metered, which is local with both ends of a link."""
    source, destination = os.fspath(source), os.fspath(destination)
    if mode == "push":
        destination = f"{host}:{destination}"
    if mode == "metered":
        options = {"metered": True, **options}
    if mode == "pull":
        source = f"{host}:{source}"
    return dsync.sync(source, destination, rsh=options.pop("shell", shell()), **options)
