"""Which parts of the format a message uses, by name, and the names of all that there are."""

from collections.abc import Iterator
from dataclasses import fields

from dsync.base import spans
from dsync.wire import dense, layout
from dsync.wire.gaps import Treatment
from dsync.wire.literals.surroundings import whole_bytes
from dsync.wire.message import MIDDLES, TAILS
from dsync.wire.pieces import decode_pieces
from dsync.wire.records import Record, unpack
from dsync.wire.tables import decode_table
from dsync.wire.versions import FORMATS

RECORDS = {
    layout.Exchange,
    *TAILS.values(),
    *(kind for kinds in MIDDLES.values() for kind in kinds),
}
RECORDS |= {dense.Opening, dense.Sequel, dense.PackedRequest, dense.PackedState}
PIECE_MODES = ("pieces in bytes", "pieces in bits", "pieces on a byte grid", "pieces on a bit grid")
CHANGE_MODES = ("modelled differences", "modelled flips", "literal differences", "literal flips")
_HAVING = ("with", "without")


def _label(kind: type[Record], name: str, prefix: str) -> str:
    """A record that extends another leaves the fields that they share to that one."""
    while kind.__base__ in RECORDS and name in kind.__base__.__dataclass_fields__:
        kind = kind.__base__
    return f"{prefix or kind.__name__}.{name}"


def field_names(kind: type[Record], prefix: str = "") -> Iterator[str]:
    for entry in fields(kind):
        label = _label(kind, entry.name, prefix)
        yield from field_names(entry.type, label) if entry.metadata["form"] == "nested" else [label]


def _filled(record: Record, prefix: str = "") -> Iterator[str]:
    for entry in fields(record):
        value, label = getattr(record, entry.name), _label(type(record), entry.name, prefix)
        if isinstance(value, Record):
            yield from _filled(value, label)
        elif value:
            yield label


def _stream_modes(record: layout.ClosedWindow) -> Iterator[str]:
    if record.pieces:
        yield PIECE_MODES[record.pieces[0] & 3]
    if record.changes:
        as_literals = record.changes[0] >= 254
        yield CHANGE_MODES[2 * as_literals + record.changes[0] % 2]
        if not as_literals:
            yield "changes with credit" if record.changes[1] else "changes without credit"


def _literal_modes(record: layout.ClosedWindow) -> Iterator[str]:
    """In a first pass, where the pieces alone give the gaps."""
    size_bits = 8 * record.size_bytes
    gaps = spans.complement(
        spans.targets(decode_pieces(record.pieces, size_bits, 1 << 60)), size_bits
    )
    size = spans.total(whole_bytes(gaps))
    ragged_bits = spans.total(gaps) - 8 * size
    body = record.literals[-(-ragged_bits // 8) :]
    if ragged_bits:
        yield "literals with ragged ends"
    if len(body) == size:
        yield from ["stored literals"] * bool(size)
    else:
        method = "zstd" if body[0] < 32 else "modelled"
        yield f"{method} literals {'with' if record.pieces else 'without'} context"


def features(records: list[Record]) -> Iterator[str]:
    """Of one message."""
    for record in records:
        yield from _features(record)
        if isinstance(record, layout.SignatureTail) and record.probes:
            yield f"probes of format {records[0].version}"
        if isinstance(record, layout.DenseWindow) and record.parity:
            yield f"dense parity of format {records[0].version}"
        if type(record) is layout.ClosedWindow and records[0].pass_number == 1:
            yield from _literal_modes(record)


def answers(request: list[Record], delta: list[Record]) -> Iterator[str]:
    """Of a delta, together with the signature or handshake that it answers."""
    if request[0].passes != delta[0].passes:
        yield "other passes than the signature's"
    if request[0].pass_number > 1:
        for asked, answer in zip(request[1:-1], delta[1:-1], strict=True):
            if isinstance(asked, layout.WordRequest) and getattr(answer, "changes", b""):
                yield f"words answered by the changes of a {type(answer).__name__}"
            elif type(asked) is layout.TurnRequest and isinstance(answer, layout.OpenWindow):
                yield from ["a turn answered by a description"] * bool(answer.description.size_bits)


def _features(record: Record) -> Iterator[str]:
    name = type(record).__name__
    yield from _filled(record)
    if isinstance(record, layout.Unsettled):
        yield f"{name} of {record.symbol_bits}-bit symbols"
        if parity := record.audit.parity:
            yield "parity in rows" if any(parity[:2]) else "the window as parity"
    if isinstance(record, layout.WordWindow) and record.sketch:
        yield f"a sketch {'with' if record.description.size_bits else 'without'} a description"
    match record:
        case layout.OpenWindow(treatments=treatments):
            for treatment in decode_table(treatments, 1, 1 << 20)[:, 0]:
                yield f"{Treatment(treatment).name} with {record.symbol_bits}-bit symbols"
        case layout.ClosedWindow():
            yield from _stream_modes(record)
        case layout.DenseWindow(pivots=pivots):
            yield from _features(unpack(pivots, dense.Opening, dense.Sequel))
        case layout.DenseState(state=state):
            yield from _features(unpack(state, dense.PackedState))
        case layout.DenseRequest(request=request):
            yield from _features(unpack(request, dense.PackedRequest))
            for action in dense.decode_request(request, 8 * record.size_bytes).asks["action"]:
                yield f"dense {dense.Action(action).name}"


EVERYTHING = {
    *(name for kind in RECORDS for name in field_names(kind)),
    *(
        f"{name} of {bits}-bit symbols"
        for name in ("OpenWindow", "GapRequest", "TurnRequest")
        for bits in (1, 8)
    ),
    *(f"{name} of 8-bit symbols" for name in ("WordWindow", "WordRequest")),
    *(f"{name} of format {version}" for name in ("probes", "dense parity") for version in FORMATS),
    *(f"a sketch {having} a description" for having in _HAVING),
    *(f"words answered by the changes of a {name}" for name in ("ClosedWindow", "WordWindow")),
    "a turn answered by a description",
    "other passes than the signature's",
    *(f"{treatment.name} with {bits}-bit symbols" for treatment in Treatment for bits in (1, 8)),
    *(f"dense {action.name}" for action in dense.Action),
    *PIECE_MODES,
    *CHANGE_MODES,
    *(f"changes {having} credit" for having in _HAVING),
    *(
        f"{method} literals {having} context"
        for method in ("zstd", "modelled")
        for having in _HAVING
    ),
    "stored literals",
    "literals with ragged ends",
    "parity in rows",
    "the window as parity",
}
