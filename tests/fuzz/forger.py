"""Records that no honest peer would write, but whose fields agree, so that they pass validation.

They are made from the real files. Their blocks are therefore found, and the search goes deep.
"""

from dataclasses import dataclass, replace
from random import Random

import numpy as np
from fuzz.mutations import noise, one_in, scaled

from dsync.base import spans
from dsync.base.arrays import U8, Pieces, Ranges, no_rows, padded, padded_copy, rows
from dsync.base.spans import packing
from dsync.codes import bits, repair, words
from dsync.codes.bits import read_fields
from dsync.dense.anchors import ANCHOR_BITS, anchor_starts, anchors
from dsync.matching import hints, probes
from dsync.matching.audit import audit
from dsync.matching.describe import Shape, describe_ranges
from dsync.matching.doubt import Doubt
from dsync.protocol.seeds import answer_seed, request_seed
from dsync.protocol.windows import settled_check, window_check
from dsync.wire import dense, layout, limits
from dsync.wire.changes import encode_changes
from dsync.wire.dense_grid import FEWEST_CELL_BITS, MOST_PIVOT_BITS
from dsync.wire.gaps import Treatment, decode_gaps, encode_gaps, encode_treatments
from dsync.wire.literals.stream import encode_literals
from dsync.wire.pieces import encode_pieces


@dataclass(frozen=True)
class Forger:
    random: Random
    head: layout.Exchange
    old: bytes
    new: bytes
    """One window of the new file, except when forging a signature."""

    def _numbers(self, count: int, most: int) -> np.ndarray:
        return np.random.default_rng(self.random.getrandbits(16)).integers(0, most + 1, count)

    def _ranges(self, size_bits: int, unit: int) -> Ranges:
        edges = self._numbers(2 * scaled(200, self.random), size_bits // unit)
        edges = unit * spans.distinct(edges)
        ranges = edges[: len(edges) & -2].reshape(-1, 2)
        return (
            spans.complement(ranges, size_bits // unit * unit) if one_in(2, self.random) else ranges
        )

    def _pieces(self, target_bits: int, source_bits: int, unit: int) -> Pieces:
        targets = self._ranges(target_bits, unit)
        starts = unit * self._numbers(len(targets), source_bits // unit)
        starts = self.random.choice((targets[:, 0], starts, 0 * starts))
        pieces = rows(targets[:, 0], starts, spans.lengths(targets))
        return spans.compose(pieces, packing(spans.span(0, source_bits // unit * unit)))

    def _shape(self) -> Shape:
        random = self.random
        levels, finest = scaled(limits.MOST_LEVELS, random), 4 + scaled(200, random)
        cells = tuple(limits.FEWEST_CELLS + scaled(2000, random) for _ in range(levels))
        return Shape(random.choice((8, 9, 12, 32, *limits.WIDTHS)), finest << levels, cells)

    def _content(self, likely: bytes) -> U8:
        others = (self.old, self.new, b"\0", b"ab", likely[:37], noise(999, self.random))
        data = self.random.choice(others) if one_in(3, self.random) else likely
        return padded_copy(np.resize(np.frombuffer(data or b"\0", np.uint8), len(likely)))

    def _audit(self, gaps: Ranges, seed: int) -> layout.Audit:
        doubt = Doubt({1 + scaled(9999, self.random): scaled(99, self.random)})
        settled = self._content(self.new)
        bits.clear(settled, gaps)
        return audit(settled, len(self.new), doubt, 0.1, seed)

    def _guide(self, unit: int) -> tuple[int, ...]:
        most = 8 * self.random.choice((len(self.old), len(self.old), limits.MOST_FILE_BYTES))
        return tuple((self._numbers(self.random.choice((0, 2, 2)), most) & -unit).tolist())

    def groups(self) -> list[layout.Description]:
        shape, content = self._shape(), self._content(self.old)
        step = 8 * shape.block_bytes
        cuts = step * self._numbers(scaled(4, self.random), 8 * len(self.old) // step)
        edges = spans.distinct(cuts, np.array([0, 8 * len(self.old)]))
        groups = rows(edges[:-1], edges[1:])[:, None]
        return [describe_ranges(content, group, shape, request_seed(self.head)) for group in groups]

    def probes(self) -> bytes:
        count, seed = scaled(99, self.random), request_seed(self.head)
        where = probes.placed(self.head, count * layout.PROBE_BYTES[self.head.version], seed)
        content = np.r_[self._content(self.old)[: len(self.old)], padded(probes.LONGEST_BYTES)]
        return probes.encode(where, bits.gather(content, where.ranges), seed) if count else b""

    def _covered(self, ranges: Ranges) -> words.Stretches:
        """The window over these ranges, with some of its bytes overwritten."""
        size, image = len(self.new), self._content(self.new)
        image[self._numbers(scaled(99, self.random), size - 1)] ^= self.random.randrange(256)
        bits.clear(image, spans.complement(ranges, 8 * size))
        return words.stretches(image, ranges)

    def _searched_bytes(self) -> int:
        return 1 + scaled(limits.MOST_BLOCK_BYTES - 1, self.random)

    def request(self, start_bytes: int) -> layout.GapRequest:
        makers = (self._gap_request, self._turn_request, self._word_request, self._word_request)
        make = self.random.choice(makers) if self.head.version > 1 else self._gap_request
        return replace(make(), start_bytes=start_bytes)

    def _turn_request(self) -> layout.TurnRequest:
        unit = self.random.choice((1, 8))
        gaps = self._ranges(8 * len(self.new), unit)
        return layout.TurnRequest(
            size_bytes=len(self.new),
            symbol_bits=unit,
            audit=self._audit(gaps, request_seed(self.head)),
            gaps=encode_gaps(gaps, None, unit),
            searched_bytes=self._searched_bytes(),
        )

    def _word_request(self) -> layout.WordRequest:
        gaps, seed = self._ranges(8 * len(self.new), 8), request_seed(self.head)
        guessed = self._numbers(len(gaps), scaled(9, self.random)) != 1
        cells = words.BANDS * (1 + scaled(200, self.random))
        parity = words.encode(self._covered(gaps[guessed]), cells, seed)
        return layout.WordRequest(
            size_bytes=len(self.new),
            symbol_bits=8,
            audit=self._audit(gaps, seed),
            gaps=encode_gaps(gaps, gaps * guessed[:, None], 8),
            searched_bytes=self._searched_bytes(),
            offered_bytes=max(len(self.new), len(parity)),
            words=parity,
        )

    def _gap_request(self) -> layout.GapRequest:
        unit, seed = self.random.choice((1, 8)), request_seed(self.head)
        gaps = self._ranges(8 * len(self.new), unit)
        other = self.random.choice((self.old, self.new))
        offered = self._ranges(8 * len(other), self.random.choice((unit, unit, 1)))
        description = describe_ranges(self._content(other), offered, self._shape(), seed)
        facing = unit * self._numbers(gaps.size, description.size_bits // unit)
        facing = (facing if one_in(2, self.random) else np.sort(facing)).reshape(-1, 2)
        return layout.GapRequest(
            size_bytes=len(self.new),
            symbol_bits=unit,
            audit=self._audit(gaps, seed),
            description=description,
            gaps=encode_gaps(gaps, facing if description.size_bits else None, unit),
        )

    def open_state(self) -> layout.OpenState:
        unit, size_bits, old_bits = self.random.choice((1, 8)), 8 * len(self.new), 8 * len(self.old)
        return layout.OpenState(
            size_bytes=len(self.new),
            failures=scaled(limits.MOST_PASS_NUMBER, self.random),
            guide=self._guide(unit),
            pieces=encode_pieces(self._pieces(size_bits, old_bits, unit), 0),
            gaps=encode_gaps(self._ranges(size_bits, unit)),
            offered=encode_gaps(self._ranges(old_bits, unit)),
        )

    def window(self, kept: layout.Window | None) -> layout.Window:
        """An answer for a window whose state is `kept`."""
        random, size_bits = self.random, 8 * len(self.new)
        gaps, offered_bits = spans.span(0, size_bits), 8 * len(self.old)
        if isinstance(kept, layout.OpenState):
            gaps = decode_gaps(kept.gaps, size_bits)[0]
            offered_bits = spans.total(decode_gaps(kept.offered, offered_bits)[0])
        elif size_bits > 2 * FEWEST_CELL_BITS and one_in(3, random):
            return self._dense_window()
        unit = 1 if (gaps & 7).any() else random.choice((1, 8))
        pieces = self._pieces(spans.total(gaps), offered_bits, unit)
        copied = spans.compose(spans.invert(packing(gaps)), pieces)
        reopened = self._ranges(size_bits, unit) if one_in(4, random) else no_rows(2)
        gaps = spans.union(spans.subtract(gaps, spans.targets(copied)), reopened)
        shared = {
            "size_bytes": len(self.new),
            "pieces": encode_pieces(pieces, random.choice((0, 64))),
            "reopened": encode_gaps(reopened),
        }
        if one_in(3, random):
            return layout.ClosedWindow(**shared, **self._closing(gaps, copied))
        shared |= self._opening(gaps, unit)
        if self.head.version >= layout.WordWindow.SINCE and not one_in(3, random):
            return layout.WordWindow(**shared, **self._sketching(gaps, copied, unit))
        return layout.OpenWindow(**shared)

    def _sketching(self, gaps: Ranges, copied: Pieces, unit: int) -> dict[str, object]:
        random, window = self.random, padded_copy(self.new)
        unsketched = self._ranges(8 * len(self.new), random.choice((unit, unit, 1)))
        unsketched = unsketched if one_in(2, random) else no_rows(2)
        covered = self._covered(spans.subtract(gaps, unsketched))
        counters = limits.SKETCH_BYTES[scaled(len(limits.SKETCH_BYTES) - 1, random)]
        sketch = words.sketch(covered, counters, answer_seed(self.head))
        return {
            "changes": encode_changes(self._content(self.new), window, copied, 1),
            "searched_bytes": self._searched_bytes(),
            "unsketched": encode_gaps(unsketched),
            "sketch": sketch * (not one_in(6, random)),
        }

    def _closing(self, gaps: Ranges, copied: Pieces) -> dict[str, bytes]:
        random, window, size = self.random, padded_copy(self.new), len(self.new)
        settled, level = window.copy(), random.choice((1, 5))
        bits.clear(settled, gaps)
        damage = scaled(size, random), scaled(99, random)
        before = self._content(self.new) if one_in(3, random) else window
        return {
            "check": window_check(window, size),
            "changes": encode_changes(before, window, copied, level),
            "settled_check": settled_check(settled, size) * (not one_in(4, random)),
            "parity": repair.encode(settled, size, *damage, answer_seed(self.head)),
            "literals": encode_literals(
                window, 8 * size, gaps, spans.complement(gaps, 8 * size), level
            ),
        }

    def _opening(self, gaps: Ranges, unit: int) -> dict[str, object]:
        window, seed = self._content(self.new), answer_seed(self.head)
        treatments = self._numbers(len(gaps), self.random.choice(list(Treatment)))
        treatments[spans.lengths(gaps) < 2 * unit] %= Treatment.OLD_SHORTER
        described, spelled = (gaps[treatments == treatment] for treatment in list(Treatment)[:2])
        return {
            "symbol_bits": unit,
            "audit": self._audit(gaps, seed),
            "description": describe_ranges(window, described, self._shape(), seed),
            "guide": self._guide(unit),
            "treatments": encode_treatments(treatments),
            "literals": encode_literals(window, 8 * len(self.new), spelled, no_rows(2), 1),
            "syndromes": hints.encode(
                window, gaps[treatments >= Treatment.OLD_SHORTER], unit, seed
            ),
        }

    def _dense_window(self) -> layout.DenseWindow:
        random, window, size_bits = self.random, self._content(self.new), 8 * len(self.new)
        spacing = dense.Spacing(
            cells=1 + scaled((size_bits - MOST_PIVOT_BITS) // FEWEST_CELL_BITS - 1, random),
            pivot_bits=random.randint(1, MOST_PIVOT_BITS),
        )
        grid, period = spacing.grid(size_bits), 1 + scaled(spacing.cells, random)
        check_bits = random.choice((0, random.randint(1, dense.MOST_CHECK_BITS)))
        audit_width = 0 if check_bits else 1 + scaled(size_bits, random)
        opening = dense.Opening(
            terms=dense.Terms(
                passes_left=1 + scaled(limits.MOST_PASS_NUMBER - 1, random),
                spacing=spacing,
                lost=scaled(dense.RATE_UNIT // 8, random),
                gained=scaled(dense.RATE_UNIT // 8, random),
                flipped=scaled(dense.RATE_UNIT // 2, random),
                audit_width=audit_width,
                check_bits=check_bits,
            ),
            anchor_period=period,
            anchors=bits.pack(anchors(window, anchor_starts(grid, period)), ANCHOR_BITS),
            pivots=bits.pack(read_fields(window, grid.pivots(grid.points)), grid.pivot_bits),
        )
        hint_bytes = -(-grid.cells * check_bits // 8) or scaled(size_bits // audit_width, random)
        return layout.DenseWindow(
            size_bytes=len(self.new),
            check=window_check(padded_copy(self.new), len(self.new)),
            guide=self._guide(1),
            pivots=opening.pack(),
            hints=noise(hint_bytes, random),
        )
