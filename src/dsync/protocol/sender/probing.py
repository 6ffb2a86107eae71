"""The sender looks for a signature's probes in the new file, and says what they tell."""

from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from dsync.base.arrays import I64, U8, padded, rows
from dsync.base.job import Job, Source
from dsync.codes.bits import read_bits
from dsync.matching import probes
from dsync.matching.opposite import facing_ends, likely_places
from dsync.matching.probe_search import DEPTH, PLACE, Hunt, hunt_for, lone_change, look
from dsync.matching.probes import RAW_BITS, RAW_BYTES, WIDE
from dsync.protocol.planning.reading import HELD, NEVER_FAILED, NO_READING, Reading
from dsync.protocol.seeds import request_seed
from dsync.protocol.sender.top_level import MISSING, TopLevel
from dsync.wire.layout import Exchange

FEWEST_PROBES = 8
# A probe is looked for this far from where its neighbours put it.
_REACH_BYTES = 48 << 10
_MARGIN_BYTES = probes.LONGEST_BYTES + 8
# In text, the raw bytes alone turn up anywhere.
_SURE_DEPTH = 2
_FEWEST_WITNESSES = 3
# Filler turns up at any bit, so only raw bytes of this many different values can show a slip.
_FEWEST_VALUES = 4
# Where bits slip, seven probes in eight lie off the byte grid.
_SLIPPED_SHARE = 0.3
# If this share of the probes is not near its place, they are looked for everywhere.
_STRAY_SHARE = 0.1
# Mere advice is not worth a second read of more.
_MOST_REREAD_WINDOWS = 8
# A look at every bit takes half a second a window.
_MOST_BIT_WINDOWS = 4
# Of the runs that fail first, over half have just one edit if edits fall at random.
_SINGLE_SHARE = 0.25
_FEWEST_TRIALS = 4
_SHIFTED_SHARE = 0.05
_OFF_GRID_SHARE = 0.2


def read_probes(encoded: bytes, head: Exchange, top: TopLevel, new: Source, job: Job) -> Reading:
    """Only the probes in blocks that were not found have anything to tell."""
    seed = request_seed(head)
    every = probes.placed(head, len(encoded), seed)
    asked = np.flatnonzero(top.copies()[every.starts // top.block_bits] == MISSING)
    if not len(asked):
        return NO_READING
    hunt = hunt_for(every.only(asked), probes.decode(every, encoded)[asked], seed)
    return _Probing(hunt, top.ties, new).read(head, top, job)


def _held(best: I64) -> NDArray[np.bool_]:
    """Which probes are sure of their place."""
    return best[:, DEPTH] >= _SURE_DEPTH


class _Probing:
    def __init__(self, hunt: Hunt, ties: I64, new: Source) -> None:
        self._hunt, self._new, starts = hunt, new, hunt.probes.starts
        self._likely = likely_places(ties, starts)
        self._facing = facing_ends(rows(starts, starts), ties)
        self._all = np.arange(len(starts))

    def read(self, head: Exchange, top: TopLevel, job: Job) -> Reading:
        best, enough = self._near(8), len(self._all) >= FEWEST_PROBES
        slips = scattered = False
        if enough and 2 * np.count_nonzero(_held(best)) < len(best):
            by_bits = self._near(1)
            if slips := self._have_slipped(best, by_bits):
                best = by_bits
        held = np.flatnonzero(_held(best))
        ties = rows(self._hunt.probes.starts, best[:, PLACE], 0 * self._all)[held]
        strays = max(_STRAY_SHARE * len(best), _FEWEST_WITNESSES)
        may_read = head.passes_left or len(top.windows) <= _MOST_REREAD_WINDOWS
        if may_read and len(best) - len(held) >= strays:
            far, slips_far = self._far(top.open_windows(), slips, job)
            better = far[:, DEPTH] >= best[:, DEPTH] + _SURE_DEPTH
            if scattered := bool(np.count_nonzero(better) >= strays):
                best = np.where((far[:, DEPTH] > best[:, DEPTH])[:, None], far, best)
                slips = slips_far
        single, changes = (None, []) if slips else self._single_edits(best)
        if len(ties) and not (slips or scattered):
            changes += self._raw_changes(best, ties)
        few = sum(change.bit_count() <= 2 for change in changes if change)
        flips = few >= _FEWEST_WITNESSES and 2 * few > len(changes) and single is not False
        elsewhere = (best[:, DEPTH] > _SURE_DEPTH)[:, None] & (self._facing != best[:, PLACE, None])
        few_off = _SHIFTED_SHARE * len(best)
        runs = self._runs(best, 8 * head.old_size)
        moved_bits = (best[:, PLACE] - self._hunt.probes.starts)[_held(best)]
        across = np.count_nonzero(moved_bits % runs[_held(best), HELD])
        return Reading(
            runs=runs,
            off_grid=bool(across > _OFF_GRID_SHARE * len(moved_bits)),
            ties=ties,
            slips=slips,
            flips=enough and flips and not scattered,
            flipped_bits=fmean(change.bit_count() for change in changes) if flips else 1.0,
            single=single,
            scattered=scattered,
            pushed=bool(elsewhere[:, 0].sum() > few_off),
            shifted=bool(elsewhere.all(axis=1).sum() > few_off),
        )

    def _around(self, start: int, size: int) -> U8:
        """These bytes of the new file between two margins, with zeros beyond its ends."""
        stream, first = padded(size + 2 * _MARGIN_BYTES), start - _MARGIN_BYTES
        begin, end = max(first, 0), min(start + size + _MARGIN_BYTES, self._new.size)
        if begin < end:
            self._new.read_into(begin, stream[begin - first : end - first].data)
        return stream

    def _look(self, chosen: I64, start: int, size: int, step: int) -> I64:
        margin_bits = 8 * _MARGIN_BYTES
        stream = self._around(start, size)
        best = look(self._hunt, chosen, stream, margin_bits, margin_bits + 8 * size, step)
        best[:, PLACE] += 8 * start - margin_bits
        return best

    def _near(self, step: int) -> I64:
        """Around the likely place, or else where one neighbour alone would put the probe."""
        best, shift = np.zeros((len(self._all), 2), np.int64), 0
        for probe, start in enumerate(self._hunt.probes.starts.tolist()):
            chosen, searched = self._all[probe : probe + 1], np.empty(0, np.int64)
            guesses = np.r_[self._likely[probe], start + shift, self._facing[probe]] // 8
            # Of equally good places, the first.
            offers = [
                self._look(chosen, place, 1, step)
                for place in dict.fromkeys(guesses[::-1].tolist())
                if 0 <= place < self._new.size
            ]
            for place in guesses.tolist():
                is_held = len(searched) and any(offer[0, DEPTH] >= _SURE_DEPTH for offer in offers)
                if not is_held and not (np.abs(searched - place) < _REACH_BYTES // 2).any():
                    first = min(max(place - _REACH_BYTES, 0), self._new.size)
                    size = min(2 * _REACH_BYTES, self._new.size - first)
                    offers.append(self._look(chosen, first, size, step))
                    searched = np.r_[searched, place]
            best[probe] = max(offers, key=lambda offer: offer[0, DEPTH])[0]
            shift = best[probe, PLACE] - start if best[probe, DEPTH] >= _SURE_DEPTH else shift
        return best

    def _far(self, windows: list[tuple[int, int]], slips: bool, job: Job) -> tuple[I64, bool]:
        """The best places in these windows, and whether bits have slipped."""
        by_bytes = self._anywhere(windows, 8, job)
        held = np.count_nonzero(_held(by_bytes))
        if len(windows) <= _MOST_BIT_WINDOWS and _FEWEST_WITNESSES <= held < len(by_bytes) / 2:
            by_bits = self._anywhere(windows, 1, job)
            if self._have_slipped(by_bytes, by_bits):
                return by_bits, True
        return by_bytes, slips

    def _anywhere(self, windows: list[tuple[int, int]], step: int, job: Job) -> I64:
        best = np.zeros((len(self._all), 2), np.int64)
        for found in job.map(lambda window: self._look(self._all, *window, step), windows):
            best = np.where((found[:, DEPTH] > best[:, DEPTH])[:, None], found, best)
        return best

    def _have_slipped(self, by_bytes: I64, by_bits: I64) -> bool:
        raws = self._hunt.values[:, 0].tolist()
        varied = np.array([len(set(raw.to_bytes(RAW_BYTES))) >= _FEWEST_VALUES for raw in raws])
        held = varied & _held(by_bits)
        count, slipped = held.sum(), (held & (by_bits[:, DEPTH] > by_bytes[:, DEPTH])).sum()
        return bool(slipped >= max(min(_FEWEST_WITNESSES, count // 2 + 1), _SLIPPED_SHARE * count))

    def _single_edits(self, best: I64) -> tuple[bool | None, list[int]]:
        """The verdict of the wide runs that were the first to fail, and the edits they show."""
        wide = np.argwhere(self._hunt.probes.widths == WIDE)
        trials = wide[best[wide[:, 0], DEPTH] == wide[:, 1] + 1].tolist()
        changes = []
        for probe, run in trials:
            stream = self._around(int(best[probe, PLACE]) // 8, 0)
            change = lone_change(self._hunt, probe, run, stream, 8 * _MARGIN_BYTES)
            changes += [] if change is None else [change]
        single = len(changes) >= _SINGLE_SHARE * len(trials)
        return single if len(trials) >= _FEWEST_TRIALS else None, changes

    def _raw_changes(self, best: I64, ties: I64) -> list[int]:
        """How the raw bytes that were not found differ from those in their place, if by little."""
        changes = []
        for probe in np.flatnonzero(best[:, DEPTH] == 0).tolist():
            start = int(self._hunt.probes.starts[probe])
            old, new, _ = ties[np.abs(ties[:, 0] - start).argmin()].tolist()
            there = read_bits(
                self._around((start + new - old) // 8, 0), 8 * _MARGIN_BYTES, RAW_BITS
            )
            changes.append(there ^ int(self._hunt.values[probe, 0]))
        return [change for change in changes if change.bit_count() <= 8]

    def _runs(self, best: I64, old_bits: int) -> I64:
        where, depths = self._hunt.probes, best[:, DEPTH]
        inside = where.starts[:, None] - where.leads + where.sizes <= old_bits
        ends = np.zeros((len(depths), 1), np.int64)
        sizes = np.c_[ends, ends + RAW_BITS, where.sizes, ends + NEVER_FAILED]
        # A run that passes the file's end says nothing by failing.
        failing = np.c_[sizes[:, :2], np.where(inside, where.sizes, NEVER_FAILED), sizes[:, -1:]]
        places = np.where(_held(best), best[:, PLACE], self._likely)
        return rows(sizes[self._all, depths], failing[self._all, depths + 1], places)
