"""Real pairs: files from two releases of a package, pinned and fetched by pip or npm."""

import gzip
import io
import subprocess
import sys
import tarfile
import tempfile
from calendar import timegm
from collections.abc import Iterable
from fnmatch import fnmatch
from pathlib import Path
from zipfile import ZipFile

import numpy as np

from benchmarks.processes import run

WHEELS = Path(tempfile.gettempdir()) / "dsync-wheels"
# The same wheel whatever machine asks. It is only read, never installed.
PLATFORM = ("--python-version", "3.11", "--platform", "manylinux2014_x86_64")


def member(package: str, old: str, new: str, pattern: str) -> tuple[bytes, bytes]:
    """One file from each release, gunzipped if it is stored so."""

    def read(version: str) -> bytes:
        with _wheel(package, version) as archive:
            name = min(name for name in archive.namelist() if fnmatch(name, pattern))
            data = archive.read(name)
        return gzip.decompress(data) if name.endswith(".gz") else data

    return read(old), read(new)


def tarball(package: str, old: str, new: str, *, stamped: bool) -> tuple[bytes, bytes]:
    """Each release as a tar file. `stamped` puts the version and the date in every header."""

    def pack(version: str) -> bytes:
        prefix = f"{package}-{version}/" if stamped else ""
        with _wheel(package, version) as archive:
            return _tar(
                (prefix + entry.filename, archive.read(entry), stamped * timegm(entry.date_time))
                for entry in sorted(archive.infolist(), key=lambda entry: entry.filename)
                if not entry.is_dir()
            )

    return pack(old), pack(new)


def npm_member(package: str, old: str, new: str, name: str) -> tuple[bytes, bytes]:
    """One file from each release of an npm package."""

    def read(version: str) -> bytes:
        with tarfile.open(_npm_tarball(package, version)) as tar:
            file = tar.extractfile(f"package/{name}")
            assert file
            return file.read()

    return read(old), read(new)


def npm_tarballs(package: str, old: str, new: str) -> tuple[bytes, bytes]:
    return _npm_tarball(package, old).read_bytes(), _npm_tarball(package, new).read_bytes()


def wheels(package: str, old: str, new: str) -> tuple[bytes, bytes]:
    return _wheel_path(package, old).read_bytes(), _wheel_path(package, new).read_bytes()


def line_ends(package: str, version: str) -> tuple[bytes, bytes]:
    """A release's Python source as one text, with LF and with CRLF."""
    text = b"".join(data for name, data in files(package, version).items() if name.endswith(".py"))
    return text, text.replace(b"\n", b"\r\n")


def reordered_tar(contents: dict[str, bytes], seed: int) -> tuple[bytes, bytes]:
    """The same files packed in two orders, as two file systems would list them."""
    rng = np.random.default_rng(seed)

    def pack() -> bytes:
        return _tar((name, contents[name], 0) for name in rng.permutation(list(contents)).tolist())

    return pack(), pack()


def names(package: str, version: str) -> list[str]:
    """Of everything in a wheel, folders included."""
    with _wheel(package, version) as archive:
        return sorted(archive.namelist())


def files(package: str, version: str) -> dict[str, bytes]:
    """By name."""
    return dict(sorted(members(package, version).items()))


def members(package: str, version: str) -> dict[str, bytes]:
    """A wheel's files, in the order in which it has them."""
    with _wheel(package, version) as archive:
        return {name: archive.read(name) for name in archive.namelist() if not name.endswith("/")}


def _tar(members: Iterable[tuple[str, bytes, int]]) -> bytes:
    """From names, contents and times."""
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w", format=tarfile.GNU_FORMAT) as tar:
        for name, data, mtime in members:
            header = tarfile.TarInfo(name)
            header.size, header.mtime = len(data), mtime
            tar.addfile(header, io.BytesIO(data))
    return packed.getvalue()


def _npm_tarball(package: str, version: str) -> Path:
    folder = WHEELS / f"npm-{package.replace('/', '-')}-{version}"
    if not any(folder.glob("*.tgz")):
        folder.mkdir(parents=True, exist_ok=True)
        run("npm", "pack", "--ignore-scripts", f"{package}@{version}", folder=folder)
    return next(folder.glob("*.tgz"))


def _wheel(package: str, version: str) -> ZipFile:
    return ZipFile(_wheel_path(package, version))


def _wheel_path(package: str, version: str) -> Path:
    folder = WHEELS / f"{package}-{version}"
    if not any(folder.glob("*.whl")):
        download = [sys.executable, "-m", "pip", "--disable-pip-version-check", "-q", "download"]
        options = ["--no-deps", "--only-binary", ":all:", *PLATFORM, "--dest", str(folder)]
        subprocess.run([*download, *options, f"{package}=={version}"], check=True)
    return next(folder.glob("*.whl"))
