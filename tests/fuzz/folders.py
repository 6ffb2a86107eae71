"""Trials of the parsers for folders. Whatever is accepted must stay within its folder."""

import os
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import numpy as np
from folder_crafting import answer_of, covered, opened
from folder_support import link, write_tree
from fuzz.mutations import mutated, one_in, other_bytes
from golden import folders
from offline_support import in_full
from xxhash import xxh3_64_digest

import dsync
from dsync.base.errors import Malformed
from dsync.folders.deltas.views import CARRIED
from dsync.folders.listing import Entry, Listing, listing_of
from dsync.folders.names import check_path, parent_of, strings_in
from dsync.folders.packing import Packed, pack_listing, unpack_listing
from dsync.folders.patching import journal as journals
from dsync.folders.patterns import Rules
from dsync.folders.selection import selection_of
from dsync.folders.updating.changes import change_of
from dsync.remote.folders import letters
from dsync.wire.squeezing import squeezed

_NAMES = b"..", b"/", b"way", b"way/x", b"\0", b".", b"edit", b"lib", b"../outside/secret"
_RULES = b"- *.log", b"+ /a/[b-d]?/***", b"- [![:alpha:]]\\*/", b"- **/x"
_FULL = CARRIED._replace(owner=True, group=True, rules=_RULES, files_from=(b"a/b", b"c/"))


def _parsing(trial: Callable[[Random], object]) -> Callable[[Random], str]:
    def run(random: Random) -> str:
        try:
            trial(random)
        except Malformed:
            return "refused"
        return "unfinished"

    run.__name__ = trial.__name__
    return run


def _other(data: bytes, random: Random) -> bytes:
    """Often with a name that means something, in place of as many bytes."""
    if one_in(3, random):
        at, name = random.randint(0, len(data)), random.choice(_NAMES)
        return data[:at] + name + data[at + len(name) :]
    return other_bytes(data, random)


def _sample() -> Listing:
    file, folder = stat.S_IFREG | 0o644, stat.S_IFDIR | 0o755
    entries = [Entry(b"", folder), Entry(b"way", folder), Entry(b"way/deep", folder, 0, 9**9, 0, 0)]
    entries += [Entry(b"way/deep/a", file, 3, -5), Entry(b"edit", file, 3, 10**18, 1, 1)]
    return listing_of([*entries, Entry(b"link", stat.S_IFLNK | 0o777, target=b"../outside")])


def _assert_sound(found: Listing) -> None:
    assert len(set(found.paths)) == len(found)
    for path, parent in zip(found.paths, found["parent"].tolist(), strict=True):
        check_path(path)
        assert found.paths[parent] == parent_of(path) and found.kinds()[parent] == stat.S_IFDIR


@_parsing
def listing(random: Random) -> None:
    sample = _sample()
    sample.leaders, sample.checks = {5: 1}, {1: bytes(16), 5: bytes(16)}
    data, margin = pack_listing(sample, _FULL)
    if one_in(4, random):
        margin = _other(margin, random)
    else:
        data = _other(data, random)
    _assert_sound(unpack_listing(Packed(data, margin)))


@_parsing
def patterns(random: Random) -> None:
    rules = Rules.unpack(_other(Rules(_RULES).pack(), random))
    assert Rules.unpack(rules.pack()).rules == rules.rules
    assert rules.excludes(b"a/bc/x", one_in(2, random)) in (True, False)


@_parsing
def journal(random: Random) -> None:
    sample = _sample()
    body = journals.Journal(sample, sample.files(), sample, np.ones(len(sample), bool)).pack()[:-8]
    body = _other(body, random)
    found = journals.unpack_journal(body + xxh3_64_digest(body))
    _assert_sound(found.new)
    _assert_sound(found.old)


@_parsing
def letter(random: Random) -> None:
    samples = (
        letters.FolderHello(terms=letters.FolderTerms.of(_FULL), destination=b"d", sources=b"s\0"),
        letters.Listed(size=3, listing=b"abc"),
        letters.FilesWanted(count=2, steps=b"\2\2"),
        letters.Changed(changes=b">f+++++++++\0a\0\0"),
        letters.Concluded(),
    )
    body = squeezed(mutated(random.choice(samples), random).pack())
    body = _other(body, random) if one_in(4, random) else body
    found = letters.open_letter(body + xxh3_64_digest(body)[4:], *map(type, samples))
    if isinstance(found, letters.FolderHello):
        options = found.terms.options()
        assert letters.FolderTerms.of(options).options() == options
        with suppress(dsync.UsageError):
            selection_of((), options)
    elif isinstance(found, letters.Changed):
        words = [*map(os.fsdecode, strings_in(found.changes)), "", "", ""]
        assert change_of(*words[:3]).itemized.isprintable()


@contextmanager
def _beside_a_secret() -> Iterator[tuple[Path, Path]]:
    with TemporaryDirectory() as scratch:
        root = write_tree(scratch, {"outside/secret": b"the secret"})
        before = in_full(root / "outside")
        try:
            yield folders.lay_out(root)
        finally:
            assert in_full(root / "outside") == before
            assert set(os.listdir(root)) <= {"old", "new", "out", "outside"}


@cache
def _stored(name: str):
    return opened(folders.stored()[name])


def _with_other_cover(name: str, random: Random) -> bytes:
    message, inner = _stored(name)
    cover, notes = message.cover, message.notes
    match random.randrange(6):
        case 0:
            cover = mutated(cover, random)
        case 1 if message.manifest:
            notes = replace(
                notes,
                paths=_other(notes.paths, random),
                moves=_other(notes.moves, random) if one_in(2, random) else notes.moves,
            )
        case _:
            notes = mutated(notes, random)
    return covered(
        message.kind,
        cover if notes is message.notes else replace(cover, notes=squeezed(notes.pack())),
        inner,
    )


def _with_other_listing(random: Random) -> bytes:
    data, margin = pack_listing(_sample(), CARRIED)
    data = _other(data, random)
    notes = replace(_stored("one.delta")[0].notes, listing_bytes=len(data), margin=margin)
    return answer_of(*_stored("one.signature"), data + b"sixsix", notes)


def folder_delta(random: Random) -> str:
    name = random.choice(("diff.delta", "diff.delta", "one.delta", ""))
    delta = _with_other_cover(name, random) if name else _with_other_listing(random)
    dsync.info(delta)
    with _beside_a_secret() as (old, _):
        write_tree(old, {"way": link("../outside")} if name == "diff.delta" else {})
        before, output = in_full(old), random.choice((old, old.with_name("out")))
        try:
            with suppress(dsync.PartlyDone):
                dsync.patch(old, delta, output, force=True, max_size=1 << 20)
        except (dsync.MessageError, dsync.WrongOldFileError):
            assert in_full(old) == before and not old.with_name("out").exists()
            raise
        assert b"the secret" not in [entry[1] for entry in in_full(output).values()]
    return "rebuilt"


def folder_request(random: Random) -> str:
    request = _with_other_cover(random.choice(("one.signature", "second.handshake")), random)
    with _beside_a_secret() as (_, new):
        answer = dsync.delta(request, new, level=1).data
    try:
        dsync.info(answer)
    except dsync.MessageError as error:
        raise AssertionError("dsync wrote a message that it refuses") from error
    return "unfinished"


TARGETS = listing, patterns, journal, letter, folder_delta, folder_request
