"""A pair of ext4 images, written without mounting them."""

import tempfile
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from benchmarks.generators import Pair
from benchmarks.processes import require, run
from benchmarks.releases import files
from benchmarks.tables import EPOCH

UUID = "00000000-0000-4000-8000-000000000001"


def ext4_upgrade(package: str, old: str, new: str) -> Pair:
    """A 48 MiB disk before and after an upgrade, which writes each file anew beside the old one."""
    require("mke2fs", "debugfs", package="e2fsprogs")
    before, after = files(package, old), files(package, new)
    with tempfile.TemporaryDirectory() as folder:
        disk = _Disk(Path(folder))
        first = disk.install(files("airportsdata", "20231017") | before, [], EPOCH)
        return first, disk.install(after, sorted(before.keys() - after.keys()), EPOCH + 86_400)


class _Disk:
    def __init__(self, work: Path) -> None:
        self._work, self._image = work, work / "disk"
        self._present = {PurePosixPath(".")}
        layout = ("-t", "ext4", "-b", 4096, "-U", UUID, "-E", f"hash_seed={UUID}")
        run("mke2fs", "-q", *layout, self._image, "48M", E2FSPROGS_FAKE_TIME=str(EPOCH))

    def install(self, contents: dict[str, bytes], remove: Iterable[str], when: int) -> bytes:
        """The image afterwards."""
        script = []
        for number, (name, data) in enumerate(contents.items()):
            source, path = self._work / str(number), PurePosixPath(name)
            source.write_bytes(data)
            source.chmod(0o644)
            script += [f"mkdir /{up}" for up in reversed(path.parents) if up not in self._present]
            script.append(f"cd /{path.parent}")
            if path in self._present:
                script += [f"write {number} .new", f"rm {path.name}"]
                script += [f"ln .new {path.name}", "unlink .new"]
            else:
                script.append(f"write {number} {path.name}")
            self._present |= {path, *path.parents}
        script += [f"rm /{name}" for name in remove]
        command, lines = ("debugfs", "-w", "-f", "-", self._image), "\n".join(script).encode()
        run(*command, folder=self._work, feed=lines, E2FSPROGS_FAKE_TIME=str(when))
        return self._image.read_bytes()
