"""Fields that are out of range or contradict each other, behind a valid checksum."""

from collections.abc import Callable, Iterator
from dataclasses import fields, replace

import numpy as np
import pytest
from crafting import records_of, sealed
from golden.cases import CASES

import dsync
from dsync.protocol.planning.budget import budget
from dsync.protocol.planning.options import SignOptions
from dsync.protocol.windows import split
from dsync.wire import container, layout, limits
from dsync.wire.gaps import encode_gaps
from dsync.wire.pieces import encode_pieces
from dsync.wire.records import Record, varint
from dsync.wire.tables import encode_table

BY_NAME = {case.name: case for case in CASES}
Edit = Callable[[list[Record]], list[Record | bytes]]


def complaint(path: str, edit: Edit) -> str:
    """What the reader of a golden message, "case/pass.kind", says once it has been edited."""
    case, name = BY_NAME[path.split("/")[0]], path.split("/")[1]
    (old, new), (number, kind) = case.pair, name.split(".")
    messages = case.messages | {name: sealed(kind, edit(records_of(case.messages[name])))}
    with pytest.raises(dsync.MessageError) as raised:
        if kind in ("signature", "handshake"):
            dsync.delta(messages[name], new)
        else:
            dsync.patch(old, messages[f"{number}.delta"], state=messages.get(f"{number}.state"))
    return str(raised.value)


def setting(index: int, **values: object) -> Edit:
    def edit(records: list[Record]) -> list[Record | bytes]:
        records[index] = replace(records[index], **values)
        return records

    return edit


def out_of_range(record: Record) -> Iterator[Record]:
    for entry in fields(record):
        facts, values = entry.metadata, []
        if "range" in facts:
            least, most = facts["range"]
            values = [most + 1, 1 << 69, *range(least)[-1:]]
        if facts["form"] == "numbers":
            values = [(value,) for value in values] + [(0,) * (facts["count"] + 1)]
        if facts["form"] == "nested":
            values = list(out_of_range(getattr(record, entry.name)))
        yield from (replace(record, **{entry.name: value}) for value in values)


def test_every_number_of_every_record_has_a_range() -> None:
    examples = {
        type(record): (f"{case.name}/{name}", index, record)
        for case in CASES
        for name, data in case.messages.items()
        for index, record in enumerate(records_of(data))
    }
    assert len(examples) == 18
    for path, index, record in examples.values():
        for wrong in out_of_range(record):
            assert ", outside " in complaint(path, setting(index, **vars(wrong))), wrong


def table(*rows: tuple[int, ...]) -> bytes:
    return encode_table(np.array(rows))


def pieces(*rows: tuple[int, int, int]) -> bytes:
    return encode_pieces(np.array(rows), 0)


SIGNATURE, DELTA, DIFF = "text/1.signature", "text/1.delta", "diff-added/1.delta"
OPEN, HANDSHAKE = "two-passes/1.delta", "two-passes/2.handshake"
STATE, ANSWER = "two-passes/2.state", "two-passes/2.delta"
PROBED, SKETCH, WORDS = "words/1.signature", "words/1.delta", "words/2.handshake"
TURN, CORRECTED = "turn/2.handshake", "words-and-cut/2.delta"
FAR = 1 << 61
DESCRIPTION = layout.Description(size_bits=8, pivots=b"\0")

CRAFTED: list[tuple[str, Edit, str]] = [
    (DELTA, lambda records: [], "lacks its head or its tail"),
    (DELTA, lambda records: records[1:], "out of place"),
    (DELTA, lambda records: records[:-1], "out of place"),
    (DELTA, lambda records: [*records, records[-1]], "out of place"),
    (DELTA, lambda records: [records[0], b"\x7f", *records[1:]], "type 127 is out of place"),
    (DELTA, lambda records: [records[0].pack() + b"\0", *records[1:]], "longer than its fields"),
    (DELTA, lambda records: [records[0].pack()[:-1], *records[1:]], "past the end of its frame"),
    (DELTA, lambda records: [b"\1" + b"\x80" * 11, *records[1:]], "longer than ten bytes"),
    (SIGNATURE, lambda records: [*records[:-1], b"\3" + bytes(8) + varint(FAR)], "past the end"),
    (SIGNATURE, setting(0, pass_number=2), "cannot belong to pass 2"),
    (SIGNATURE, setting(0, old_size=0), "bytes of a file of 0"),
    (SIGNATURE, setting(0, old_size=limits.MOST_FILE_BYTES), "it covers 3000 bytes"),
    (SIGNATURE, setting(1, cells=(8,) * 12), "cannot be halved 12 times"),
    (SIGNATURE, setting(1, cells=(0,)), "fewer than 8 cells"),
    (SIGNATURE, setting(1, cells=(), block_bytes=4, size_bits=1 << 28), "more blocks than"),
    (SIGNATURE, setting(1, pivots=b""), "do not match its size"),
    (SIGNATURE, setting(1, size_bits=23_999), "one grid"),
    (SIGNATURE, setting(1, **vars(layout.Description())), "a group is empty"),
    (SIGNATURE, setting(-1, probes=bytes(13)), "probes"),
    (SIGNATURE, setting(-1, probes=bytes(12 * (limits.MOST_PROBES + 1))), "probes"),
    (DELTA, setting(-1, new_size=0), "bytes of a file of 0"),
    (DELTA, setting(-1, digest=bytes(32)), "does not match its BLAKE3"),
    (DELTA, setting(-1, changed_bytes=1 << 30), "counts of open and changed bytes"),
    (DELTA, setting(1, check=bytes(8)), "does not match its check"),
    (DELTA, setting(1, pieces=pieces((0, 24_000, 8))), "outside the old file"),
    (DELTA, setting(1, pieces=pieces((1 << 30, 0, 8))), "outside its window"),
    (DELTA, setting(1, reopened=table((0, 0))), "empty or out of order"),
    (DELTA, setting(1, reopened=table(*[(FAR, FAR)] * 4)), "out of range"),
    (DELTA, setting(1, reopened=table(*[(1, 1)] * 9999)), "9999 rows where at most"),
    (DELTA, setting(1, literals=b""), "literals"),
    (DELTA, setting(1, settled_check=b"none", parity=b"\xff" * 9), "repair parity"),
    (DIFF, setting(1, pieces=b""), "changes"),
    ("moved/1.delta", lambda records: [records[i] for i in (0, 2, 1, 3)], "BLAKE3"),
    (OPEN, setting(-1, open_bytes=0), "counts of open and changed bytes"),
    (OPEN, setting(1, symbol_bits=3), "cannot have 3 bits"),
    (OPEN, setting(1, guide=(0,)), "only one end"),
    (OPEN, setting(1, reopened=table((1, 1)), guide=(1, 1)), "off the byte grid"),
    (OPEN, setting(1, pieces=b"", treatments=table((5,))), "treatments do not fit"),
    (OPEN, setting(1, pieces=b"", treatments=table((3,)), literals=b""), "syndromes do not fit"),
    (OPEN, setting(1, description=layout.Description()), "does not fit the gaps"),
    (OPEN, setting(1, audit=layout.Audit(block_bytes=0, parity=b"\0")), "more blocks than"),
    ("dense/1.delta", setting(1, size_bytes=limits.DENSE_WINDOW_BYTES + 1), "size limit"),
    (ANSWER, lambda records: [records[0], records[-1]], "not those that the handshake asked"),
    (ANSWER, setting(1, size_bytes=1), "not those that the handshake asked"),
    (ANSWER, setting(-1, request=bytes(4)), "from another exchange"),
    (ANSWER, setting(0, seed=1), "from another exchange"),
    (HANDSHAKE, setting(0, pass_number=1), "cannot belong to pass 1"),
    (HANDSHAKE, setting(1, start_bytes=1), "it covers"),
    (HANDSHAKE, lambda records: [*records[:2], *records[1:]], "windows overlap"),
    (HANDSHAKE, setting(1, gaps=table((0, FAR)), description=layout.Description()), "out of range"),
    ("offered/2.handshake", setting(1, gaps=table((0, 1, -1, 0))), "out of range"),
    (PROBED, setting(-1, probes=bytes(12)), "probes"),
    (PROBED, setting(-1, probes=bytes(16 * (limits.MOST_PROBES + 1))), "probes"),
    (SIGNATURE, setting(-1, probes=bytes(16)), "probes"),
    (SKETCH, setting(0, version=1), "format 1 has no frame of type 15"),
    (SKETCH, setting(1, sketch=bytes(31)), "cannot have 31 counters"),
    (SKETCH, setting(1, sketch=bytes(16_385)), "cannot have 16385 counters"),
    (SKETCH, setting(1, unsketched=table((0, 0))), "empty or out of order"),
    (SKETCH, setting(1, unsketched=table((0, 1 << 30))), "out of range"),
    (SKETCH, setting(1, symbol_bits=3), "cannot have 3 bits"),
    (SKETCH, setting(-1, open_bytes=0), "counts of open and changed bytes"),
    (CORRECTED, setting(1, pieces=b""), "changes"),
    (TURN, setting(0, version=1), "format 1 has no frame of type 16"),
    (TURN, setting(1, description=DESCRIPTION), "type 16 has a description"),
    (TURN, setting(1, symbol_bits=3), "cannot have 3 bits"),
    (TURN, setting(1, gaps=table((0, 1 << 30))), "out of range"),
    (TURN, lambda records: [*records[:2], *records[1:]], "windows overlap"),
    (WORDS, setting(0, version=1), "format 1 has no frame of type 17"),
    (WORDS, setting(1, description=DESCRIPTION), "type 17 has a description"),
    (WORDS, setting(1, symbol_bits=1), "for edits of bits"),
    (WORDS, setting(1, words=b""), "impossible length"),
    (WORDS, setting(1, words=bytes(25)), "impossible length"),
    (WORDS, setting(1, words=bytes(32)), "impossible length"),
    (WORDS, setting(1, words=bytes(48), offered_bytes=47), "impossible length"),
    (WORDS, setting(1, words=bytes(24 * 262_145), offered_bytes=1 << 24), "impossible length"),
    (WORDS, setting(1, gaps=table((0, 99, 0, 0)), words=bytes(24), offered_bytes=98), "of range"),
    (WORDS, setting(1, gaps=table((0, 1, -1, 0))), "out of range"),
    (STATE, setting(0, pass_number=3), "waits for pass 3"),
    (STATE, setting(1, residue=b"no frame"), "state file is damaged: a window's residue"),
    (STATE, setting(1, offered=encode_gaps(np.array([[0, 1 << 30]]))), "state file is damaged"),
    ("windows/2.state", setting(1, pieces=b""), "state file is damaged"),
    ("dense/2.state", setting(1, state=b"\4"), "state file is damaged"),
]


@pytest.mark.parametrize(
    ("path", "edit", "said"), CRAFTED, ids=[f"{path}: {said}" for path, _, said in CRAFTED]
)
def test_a_contradiction_is_named(path: str, edit: Edit, said: str) -> None:
    assert said in complaint(path, edit)


@pytest.mark.parametrize(
    ("path", "field", "size", "others"),
    [
        (PROBED, "probes", 16 * limits.MOST_PROBES, {}),
        (SKETCH, "sketch", 32, {}),
        (SKETCH, "sketch", 16_384, {}),
        (WORDS, "words", 24, {"offered_bytes": 24}),
        (WORDS, "words", 24 * 262_144, {"offered_bytes": 1 << 24}),
    ],
)
def test_a_length_at_its_limit_is_read(path: str, field: str, size: int, others: dict) -> None:
    case, name = path.split("/")
    edit = setting(-1 if field == "probes" else 1, **{field: bytes(size)}, **others)
    message = sealed(name[2:], edit(records_of(BY_NAME[case].messages[name])))
    assert dsync.info(message).size == len(message) > size


def test_a_frame_over_the_limit_is_refused_unread() -> None:
    header = BY_NAME["text"].messages["1.delta"][: container.HEADER_BYTES]
    with pytest.raises(dsync.MessageError, match="over the limit"):
        dsync.info(header + container._guarded(varint(limits.MOST_FRAME_BYTES + 1)))


@pytest.mark.parametrize("size_bytes", [1, limits.MEAN_WINDOW_BYTES // 2])
def test_the_number_of_windows_follows_the_size(size_bytes: int) -> None:
    def delta(count: int) -> bytes:
        windows = [layout.ClosedWindow(size_bytes=size_bytes)] * count
        tail = layout.DeltaTail(new_size=count * size_bytes)
        return sealed("delta", [layout.Exchange(), *windows, tail])

    most = limits.SPARE_RECORDS * (1 if size_bytes == 1 else 2)
    assert dsync.info(delta(most)).new_size == most * size_bytes
    with pytest.raises(dsync.MessageError, match=f"{most + 1} windows are over the limit"):
        dsync.info(delta(most + 1))


@pytest.mark.parametrize("power", range(20, 37, 4))
def test_honest_files_are_well_inside_those_limits(power: int) -> None:
    for size in ((1 << power) - 1, (1 << power) + 1, 3 << power >> 1):
        windows = split(size)
        searched = max(len(windows), len(budget(size, SignOptions()).groups))
        assert searched <= size // limits.MEAN_SEARCHED_BYTES // 2 + 1
        assert (
            len(split(size, limits.DENSE_WINDOW_BYTES)) <= size // limits.MEAN_WINDOW_BYTES // 4 + 1
        )


def test_an_exchange_cannot_be_kept_going_for_ever() -> None:
    case, last = BY_NAME["two-passes"], setting(0, pass_number=limits.MOST_PASS_NUMBER)
    state = sealed("state", last(records_of(case.messages["2.state"])))
    unfinished = setting(-1, open_bytes=1)(last(records_of(case.messages["2.delta"])))
    with pytest.raises(dsync.MessageError, match="does not end"):
        dsync.patch(case.pair[0], sealed("delta", unfinished), state=state)


@pytest.mark.parametrize("name", ["text", "diff-text", "two-passes", "dense"])
def test_max_size_is_checked_before_any_work(name: str) -> None:
    case = BY_NAME[name]
    with pytest.raises(dsync.MessageError, match=r"over the limit of .*; raise max_size"):
        dsync.patch(b"not read", case.messages["1.delta"], max_size=len(case.pair[1]) - 1)
