"""Infers how much of the open data finer blocks would find, from all that has been measured.

Real edits come in clusters, in regular rows, or as whole stretches of new data. Each candidate
curve here is one such mix. The lengths of the gaps show the true curve at coarser sizes, and probes
show it at finer ones. The candidates that fit both are the planner's cases.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from blake3 import blake3
from numpy.typing import NDArray

from dsync.base import spans
from dsync.base.arrays import F64, I64, Ranges
from dsync.protocol.planning.damage import SIZES, deviates, rank
from dsync.protocol.planning.reading import FAILED, HELD

_CASES = 48
_CANDIDATES = 1024
# The weight of the probes in drawing the candidates.
_FIRST_SAY = 0.4
# Each with its prior weight. The share of the open data that is new, whatever the block size:
_NEW_SHARES = {
    0: 4, 0.002: 1, 0.008: 1, 0.025: 1, 0.06: 1, 0.12: 1, 0.2: 1, 0.3: 1, 0.4: 1, 0.5: 1, 0.6: 1,
    0.7: 1, 0.8: 1, 0.9: 1, 0.97: 1, 1: 3,
}  # fmt: skip
# How the edits in a block grow with its size. 1 is at random, less is in clusters, and more is
# for pages that moved whole. `_REGULAR` has one in every row.
_REGULAR = 1.001
_POWERS = {
    0.3: 1, 0.4: 1, 0.5: 1, 0.6: 1, 0.7: 1, 0.8: 1, 0.9: 1, 1: 4, _REGULAR: 1, 1.6: 0.3, 8: 0.3,
}  # fmt: skip
# Moves and updates of records are short edits at random and nothing else. Other data soon shows
# that it is not.
_PLAIN_ODDS = 12
# The size at which a block has one edit, in halvings from the size that was searched for.
_HALVINGS = np.arange(-6, 15, 1 / 3)
# Without probes, what no block has shown yet is the less likely the further down it lies.
_UNSEEN_ODDS = 0.7
# No curve fits real data closely, so each coarser size counts for no more than so many blocks.
_MOST_WITNESSES = (120, 40, 12, 4)
# Standard deviations of log odds: of each halving's step, and of a whole case. Cases lean to the
# worse side, and all but plain ones are blurred at least as if this share of them were open.
_WANDER = 0.3
_BLUR = 0.35
_BLUR_BIAS = 0.5
_LEAST_BLUR = 0.45
# The cases come in the order of the family, which their errors must not follow.
_SHUFFLE = 29
_STRAY_CHANCE = 2e-3
# That more is found than the old file has open, which takes copies of what is in use elsewhere.
_COPY_ODDS = 0.25


class Soundings(NamedTuple):
    """What probes say about the open data."""

    runs: I64
    """As in a `Reading`."""
    weights: F64
    old_share: float
    """The old file's open bytes, for each of the new file's."""
    off_grid: bool = False


class _Family(NamedTuple):
    new_shares: F64
    powers: F64
    halvings: F64
    log_priors: F64
    is_plain: NDArray[np.bool_]

    def shares(self, sizes: F64) -> F64:
        """A row for each curve: the share that is open at these multiples of the searched size."""
        powers, new = self.powers[:, None], self.new_shares[:, None]
        means = 2.0 ** np.minimum(powers * (self.halvings[:, None] + np.log2(np.r_[1, sizes])), 9)
        damaged = np.where(powers == _REGULAR, np.minimum(means, 1), -np.expm1(-means))
        shares: F64 = new + (1 - new) * damaged[:, 1:] / damaged[:, :1]
        return shares


@cache
def _family() -> _Family:
    values = np.meshgrid(list(_NEW_SHARES), list(_POWERS), _HALVINGS)
    weights = np.meshgrid(list(_NEW_SHARES.values()), list(_POWERS.values()), 1 + 0 * _HALVINGS)
    new_shares, powers, halvings = (each.ravel() for each in values)
    is_plain = (new_shares == 0) & (powers == 1)
    priors = np.prod(weights, axis=0).ravel() * np.where(is_plain, _PLAIN_ODDS, 1)
    return _Family(new_shares, powers, halvings, np.log(priors), is_plain)


@cache
def _smooth_shares() -> F64:
    """Column `len(SIZES)` is for the searched size, and each next one for twice the size."""
    return _family().shares(np.exp2(np.arange(-len(SIZES), len(SIZES))))


def _smooth_from(top: int) -> F64:
    """A column for each of `SIZES`, if the searched size has this rank."""
    return _smooth_shares()[:, len(SIZES) - top : 2 * len(SIZES) - top]


def open_shares(gaps: Ranges, size_bits: int, block_bytes: int, probed: Soundings | None) -> F64:
    """Cases for a `Damage`, of gaps that a search for blocks of this size left in a window."""
    family, top = _family(), rank(block_bytes)
    scores = family.log_priors + _gap_scores(gaps, size_bits, 8 * block_bytes)
    unseen = np.log(_UNSEEN_ODDS) * np.maximum(family.halvings, 0) * (family.new_shares < 1)
    scores += unseen / (1 + (probed.weights.sum() if probed else 0))
    if probed:
        scores += np.log(_COPY_ODDS) * (1 - family.new_shares > probed.old_share + 0.1)
    # The probes have a first, weaker say among the smooth curves, and their full one after that.
    first_say = _FIRST_SAY * _probe_scores(None, probed, top)
    picks = _drawn(scores + first_say, _CANDIDATES)
    shares = _roughened(_smooth_from(top)[picks], top)
    chosen = _drawn(_probe_scores(shares, probed, top) - first_say[picks], _CASES)
    shares = _off_grid(shares[chosen], top) if probed and probed.off_grid else shares[chosen]
    return _blurred(shares, family.is_plain[picks[chosen]], top)


def _drawn(scores: F64, count: int) -> I64:
    """Rows in proportion to their likelihood, at even steps."""
    weights = np.cumsum(np.exp(scores - scores.max()))
    rows: I64 = np.searchsorted(weights, (np.arange(count) + 0.5) / count * weights[-1])
    return rows


def _roughened(shares: F64, top: int) -> F64:
    """No real curve is smooth: the odds that both halves of a block are open wander."""
    kept = shares[:, :top] / np.maximum(shares[:, 1 : top + 1], 1e-300)
    both = np.clip(2 * kept - 1, 0, 1)
    odds = np.exp(_wandering()[:, :top][:, ::-1])
    kept += (both * odds / (1 - both + both * odds) - both) / 2
    return np.hstack([np.cumprod(kept[:, ::-1], axis=1)[:, ::-1], shares[:, top:]])


def _off_grid(shares: F64, top: int) -> F64:
    """Add the edits between whole pages or rows, which only blocks on their own grid escape.

    They show as open blocks that have no open half.
    """
    shares, joints = shares.copy(), np.zeros(len(shares))
    hidden = np.maximum(shares[:, 1 : top + 1] - 2 * shares[:, :top], 0)
    for at in reversed(range(top)):
        joints = joints / 2 + hidden[:, at]
        shares[:, at] = np.minimum(shares[:, at] + joints, 1)
    return shares


def _blurred(shares: F64, is_plain: NDArray[np.bool_], top: int) -> F64:
    """A search finds more or less than probes promise, most of all where few blocks survive."""
    finer, errors = shares[:, :top], deviates(_CASES)[np.arange(_CASES) * _SHUFFLE % _CASES, None]
    odds = np.exp(
        _BLUR * (errors + _BLUR_BIAS) * np.maximum(finer, _LEAST_BLUR * ~is_plain[:, None])
    )
    return np.hstack([finer * odds / (1 - finer + finer * odds), shares[:, top:]])


@cache
def _wandering() -> F64:
    """Random walks, from a hash so that no library's generator has a say in a message."""
    drawn = np.frombuffer(blake3().digest(_CANDIDATES * len(SIZES)), np.uint8)
    return np.cumsum(_WANDER * deviates(256)[drawn].reshape(_CANDIDATES, -1), axis=1)


def _gap_scores(gaps: Ranges, size_bits: int, block_bits: int) -> F64:
    """The log likelihood of each curve, by how many coarser blocks have both halves open."""
    outside = size_bits - gaps[-1, 1] + gaps[0, 0]
    between = np.r_[gaps[1:, 0] - gaps[:-1, 1], outside]
    sizes = block_bits << np.arange(len(_MOST_WITNESSES) + 1)
    open_bits = spans.total(gaps) + np.minimum(between, sizes[:, None] - block_bits).sum(axis=1)
    seen = np.clip(2 * open_bits[:-1] / open_bits[1:] - 1, 0, 1)
    counts = np.minimum(open_bits[1:] / sizes[1:], _MOST_WITNESSES)
    both_open, one_open = _halves_scores()
    scores: F64 = both_open @ (counts * seen) + one_open @ (counts * (1 - seen))
    return scores


@cache
def _halves_scores() -> tuple[F64, F64]:
    """For each curve and coarser size: the log chances that a block has two open halves, or one."""
    shares = _smooth_shares()[:, len(SIZES) : len(SIZES) + len(_MOST_WITNESSES) + 1]
    both = np.clip(2 * shares[:, :-1] / shares[:, 1:] - 1, _STRAY_CHANCE, 1 - _STRAY_CHANCE)
    return np.log(both), np.log1p(-both)


def _probe_scores(shares: F64 | None, probed: Soundings | None, top: int) -> F64:
    """The log likelihood of each curve, by the runs at which the probes failed.

    Without shares, that of each smooth curve.
    """
    if not probed or not len(probed.runs):
        return np.zeros(len(_smooth_shares() if shares is None else shares))
    # In ranks, where 0 stands for no run. One that held for a whole block is not in a gap.
    ranks = np.log2(np.maximum(probed.runs[:, [HELD, FAILED]] / 8, 1)).round().astype(np.int64)
    keys = np.minimum(ranks, top) @ [len(SIZES), 1]
    counts = np.bincount(keys, probed.weights * (ranks[:, 0] < top))
    seen = np.flatnonzero(counts)
    outcomes = tuple(seen.tolist()), probed.old_share
    table = _smooth_outcomes(top, *outcomes) if shares is None else _outcomes(shares, *outcomes)
    scores: F64 = table @ counts[seen]
    return scores


@lru_cache(maxsize=2)
def _smooth_outcomes(top: int, keys: tuple[int, ...], old_share: float) -> F64:
    """It is the same for most windows of a file."""
    return _outcomes(_smooth_from(top), keys, old_share)


def _outcomes(shares: F64, keys: tuple[int, ...], old_share: float) -> F64:
    """For each curve, the log chance of each pair of a run that held and one that failed."""
    held, failed = np.divmod(np.array(keys, np.int64), len(SIZES))

    def holds(at: I64) -> F64:
        return np.where(at, np.minimum((1 - shares[:, at]) / max(old_share, 0.05), 1), 1)

    table: F64 = np.log(np.maximum(holds(held) - holds(failed), 0) + _STRAY_CHANCE)
    return table
