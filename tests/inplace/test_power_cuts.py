"""After a power cut at any write or flush, the same call gives the exact file."""

import os
from functools import partial
from pathlib import Path
from random import Random

import pytest
from in_place_support import NEWS, OLD, PAGE, hidden_in
from power_cuts import recording

import dsync
from dsync.inplace.journals import PageJournal
from dsync.inplace.subjects import Subject

pytestmark = pytest.mark.usefixtures("fine")


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    """The disk is simulated, so no real flush is needed, and no clock has to tick."""
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    monkeypatch.setattr("dsync.files.sources.await_next_tick", lambda status: None)


def survive(new: bytes, random: Random, *, again: bool = False, **options) -> int:
    """Returns how many cuts there were. `again` cuts the power in some second runs too."""
    top, image = Path.cwd(), Path("image")
    old = image.read_bytes()
    patch = partial(dsync.patch, image, dsync.diff(old, new).data, in_place=True, **options)
    with recording(top) as cuts:
        patch()
    assert image.read_bytes() == new
    cuts[-1].restore(top, random, 0)
    assert (image.read_bytes(), hidden_in()) == (new, []), "success was not on the disk"
    for cut in cuts:
        for chance in (0.5,) if again else (0, 0.5, 0.8):
            cut.restore(top, random, chance)
            if image.read_bytes() not in (old, new):
                with pytest.raises(dsync.FileError, match="image is half patched"):
                    dsync.sign(image)
            if again:
                with recording(top) as later:
                    patch()
                random.choice(later).restore(top, random, 0.5)
            patch()
            assert image.read_bytes() == new
            assert [path for path in top.rglob("*") if not path.is_dir()] == [top / image]
    return len(cuts)


@pytest.mark.parametrize("kind", NEWS)
def test_a_second_run_gives_the_exact_file(kind):
    assert survive(NEWS[kind], Random(kind)) > 8


@pytest.mark.parametrize("kind", ["uneven swap", "growing", "shrinking"])
def test_the_power_may_fail_again_in_the_second_run(kind):
    survive(NEWS[kind], Random(kind), again=True)


def test_a_journal_that_lies_elsewhere_serves_as_well():
    os.mkdir("other")
    survive(NEWS["shift up"], Random(0), journal="other/journal")


def test_so_do_holes_that_move():
    with open("image", "wb") as file:
        for at in (0, 9 * PAGE):
            file.seek(at)
            file.write(OLD[at : at + 3 * PAGE])
    survive(bytes(2 * PAGE + 5) + Path("image").read_bytes(), Random(0))


@pytest.mark.parametrize("owner", [PageJournal, Subject])
def test_the_simulation_notices_a_missing_flush(owner, monkeypatch):
    monkeypatch.setattr(owner, "flush", lambda self: None)
    with pytest.raises((AssertionError, dsync.FileError)):
        survive(NEWS["uneven swap"], Random(0))
