"""Storage that has more than one name: loop devices, partitions and volumes."""

import os
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import pytest
from system_support import HAS_DISKS, blank_image, fake_device, loop_device, mounted, only_if, run
from user_support import NEW, OLD, attempt, dsync

from dsync.files import disks, overlap

pytestmark = pytest.mark.usefixtures("pair")

MIB = 1 << 20
IMAGE = OLD.ljust(MIB, b"\xee")


def refused(*words) -> bool:
    return "would destroy the input" in attempt(*words, "-f").error(2)


@only_if(HAS_DISKS)
def test_a_loop_device_and_its_file():
    Path("image").write_bytes(IMAGE)
    dsync("diff", "image", "new", "delta")
    with loop_device("image") as one, loop_device("image") as other, loop_device(one) as upper:
        os.rename("image", "moved")
        for old, output in [("moved", one), (one, other), ("moved", upper), (upper, one)]:
            assert refused("patch", old, "delta", output)
        assert refused("sign", one, "moved")
        assert refused("diff", "new", upper, "moved")
    assert Path("moved").read_bytes() == IMAGE


@only_if(HAS_DISKS)
def test_a_disk_and_its_partitions():
    Path("image").write_bytes(IMAGE * 3)
    dsync("diff", "old", "new", "delta")
    with loop_device("image", "--partscan") as disk:
        for number in (1, 2):
            run("addpart", disk, number, number * MIB // 512, MIB // 512)
        a, b = f"{disk}p1", f"{disk}p2"
        with loop_device("image", "--offset", 2 * MIB, "--sizelimit", MIB) as also_b:
            for old, output in [(a, disk), (disk, b), ("image", b), (b, also_b)]:
                assert refused("patch", old, "delta", output)
            dsync("patch", a, "delta", also_b, "-f")
        assert refused("patch", a, "delta", "image")
        assert refused("sync", a, "image")
        dsync("patch", a, "delta", b, "-f")
    assert Path("image").read_bytes() == IMAGE * 2 + NEW + IMAGE[len(NEW) :]


@only_if(HAS_DISKS)
def test_an_image_may_be_replaced_from_its_whole_device_but_not_from_a_file_in_it(pair):
    dsync("diff", "old", "new", "delta")
    image = blank_image(pair / "image", 8 * MIB, "mkfs.ext4", "-q")
    with loop_device(image) as disk, mounted(pair / "inside", "mount", disk):
        Path("inside/old").write_bytes(OLD)
        assert refused("patch", "inside/old", "delta", image)
        assert refused("sync", "inside/old", image)
    image.write_bytes(IMAGE)
    with loop_device(image) as disk:
        dsync("patch", disk, "delta", image, "-f")
    assert image.read_bytes() == NEW


@only_if(HAS_DISKS)
def test_a_disk_that_holds_the_delta(pair):
    dsync("diff", "old", "new", "delta")
    with loop_device(blank_image(pair / "delta", MIB)) as disk:
        assert refused("patch", "old", "delta", disk)


@pytest.fixture
def described(pair, monkeypatch) -> dict[str, tuple[int, ...]]:
    """Linux's description of a disk with two partitions, two volumes on the second, and a loop."""
    numbers = {"sda": (240, 0), "sda1": (240, 1), "sda2": (240, 2), "loop": (7, 999)}
    numbers |= {"volume1": (241, 0), "volume2": (241, 1)}
    facts = {
        "sda/sda1": {"start": 8, "size": 8},
        "sda/sda2": {"start": 16, "size": 8},
        "sda": {},
        "volume1": {},
        "volume2": {},
        "loop": {"loop/backing_file": pair / "old", "loop/offset": 0, "loop/sizelimit": 0},
    }
    (pair / "block").mkdir()
    for name, files in facts.items():
        folder, number = pair / "sys" / name, "{}:{}".format(*numbers[os.path.basename(name)])
        for file, value in (files | {"dev": number}).items():
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            (folder / file).write_text(f"{value}\n")
        (pair / "block" / number).symlink_to(folder)
        if name.startswith("volume"):
            (folder / "slaves").mkdir()
            (folder / "slaves/sda2").symlink_to(pair / "sys/sda/sda2")
    monkeypatch.setattr(overlap, "BLOCK_DEVICES", str(pair / "block"))
    monkeypatch.setattr(overlap, "sys", SimpleNamespace(platform="linux"))
    stores = {name: (os.makedev(*number),) for name, number in numbers.items()}
    return stores | {"old": disks.identity_of(os.stat("old"))}


def overlapping(stores) -> set[str]:
    pairs = product(stores, repeat=2)
    return {f"{a} {b}" for a, b in pairs if a != b and overlap.overwrites(stores[a], stores[b])}


def both_ways(*pairs: str) -> set[str]:
    return {*pairs, *(" ".join(reversed(pair.split())) for pair in pairs)}


def test_what_overlaps_by_linux_s_description(described):
    volumes = (f"{lower} volume{n}" for lower in ("sda", "sda2") for n in (1, 2))
    assert overlapping(described) == both_ways("sda sda1", "sda sda2", "loop old", *volumes)


def test_a_file_may_be_written_on_a_disk_that_is_read_but_not_the_other_way(described):
    file = (*described["volume1"], 12)
    assert not overlap.overwrites(file, described["sda"])
    harmful = {name for name, store in described.items() if overlap.overwrites(store, file)}
    assert harmful == {"sda", "sda2", "volume1"}


def test_other_systems_name_a_partition_after_its_disk(pair, monkeypatch):
    names = "disk2", "disk2s1", "disk2s2", "disk21", "da0", "da0s1", "da0s1a"
    (pair / "dev").mkdir()
    for number, name in enumerate(names, 1):
        fake_device(monkeypatch, pair / "dev" / name, b"", number)
    monkeypatch.setattr(disks, "DEVICES", str(pair / "dev"))
    monkeypatch.setattr(overlap, "sys", SimpleNamespace(platform="darwin"))
    assert overlapping({name: (number,) for number, name in enumerate(names, 1)}) == both_ways(
        "disk2 disk2s1", "disk2 disk2s2", "da0 da0s1", "da0 da0s1a", "da0s1 da0s1a"
    )


@pytest.mark.parametrize("line", ["diff e new e", "diff old e e", "sign e e", "delta sig e e"])
def test_an_empty_input_is_not_overwritten(line):
    dsync("sign", "old", "sig")
    Path("e").touch()
    assert refused(*line.split())
    assert not Path("e").read_bytes()


def test_names_that_differ_in_case_are_two_files_unless_the_folder_lists_only_one(monkeypatch):
    Path("Old").write_bytes(NEW)
    dsync("sign", "old", "Old", "-f")
    monkeypatch.setattr(os, "listdir", lambda folder: ["old", "new"])
    assert refused("sign", "old", "Old")
