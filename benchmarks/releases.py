"""Real pairs: files from two releases of a package, fetched as pinned wheels by pip."""

import gzip
import io
import subprocess
import sys
import tarfile
import tempfile
from calendar import timegm
from fnmatch import fnmatch
from pathlib import Path
from zipfile import ZipFile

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
        packed, prefix = io.BytesIO(), f"{package}-{version}/" if stamped else ""
        with (
            _wheel(package, version) as archive,
            tarfile.open(fileobj=packed, mode="w", format=tarfile.GNU_FORMAT) as tar,
        ):
            for entry in sorted(archive.infolist(), key=lambda entry: entry.filename):
                if not entry.is_dir():
                    header = tarfile.TarInfo(prefix + entry.filename)
                    header.size = entry.file_size
                    header.mtime = timegm(entry.date_time) if stamped else 0
                    tar.addfile(header, io.BytesIO(archive.read(entry)))
        return packed.getvalue()

    return pack(old), pack(new)


def _wheel(package: str, version: str) -> ZipFile:
    folder = WHEELS / f"{package}-{version}"
    if not any(folder.glob("*.whl")):
        download = [sys.executable, "-m", "pip", "--disable-pip-version-check", "-q", "download"]
        options = ["--no-deps", "--only-binary", ":all:", *PLATFORM, "--dest", str(folder)]
        subprocess.run([*download, *options, f"{package}=={version}"], check=True)
    return ZipFile(next(folder.glob("*.whl")))
