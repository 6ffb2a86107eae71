"""Tells the user when a one-pass signature was too small for the edits, and what would help.

Each saving is priced for damage that is worse than most of what the evidence allows.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsync.base.arrays import F64
from dsync.codes.erasure import cells_for
from dsync.protocol.planning import planner
from dsync.protocol.planning.budget import budget
from dsync.protocol.planning.damage import SIZES, Damage, rank
from dsync.protocol.planning.options import SignOptions
from dsync.protocol.sender.survey import Survey
from dsync.wire.summary import Advice, Summary

# Smaller savings are within the error of the estimate.
_LEAST_SHARE = 0.15
LEAST_SAVING_BYTES = 4096
_BAD_CASE = 0.9
# What finer blocks leave open compresses worse than what they find.
_HARDER = 1.2
# In such data, finer blocks than these find mostly what would cost next to nothing as literals.
_COMPRESSIBLE = 0.5
_FINEST_SURE_BYTES = 128
# Going down from a small signature costs this much for each block that is open on the way.
_BYTES_AN_OPEN_BLOCK = 8
_BYTES_A_TOP_BLOCK = 3
# What a delta takes for each stretch of literals besides.
_BYTES_A_GAP = 3
# One level that is too small wastes all below it, and no second pass makes up for that.
_EDITS_CAUTION = 0.8
_EDITS_FACTORS = (1, 1.4, 2, 2.8, 4)


class Overload(NamedTuple):
    """Some windows whose literals the signature could not narrow down further."""

    damages: list[Damage]
    """With what their literals did cost."""
    scale: float
    """All such windows take this many times their bytes."""


def advise(survey: Survey, overload: Overload, signature: Summary, delta: Summary) -> Advice | None:
    least_bytes = max(_LEAST_SHARE * (signature.size + delta.size), LEAST_SAVING_BYTES)
    damages = [_doubted(each) for each in overload.damages]
    spelled = overload.scale * sum(each.size_bytes * each.literal_cost for each in overload.damages)
    saving = spelled - overload.scale * sum(
        planner.bad_cost(each, 2, _BAD_CASE) for each in damages
    )
    if saving < least_bytes:
        return None
    small = budget(signature.old_size or 0, SignOptions(passes=2))
    descent_bytes = _BYTES_A_TOP_BLOCK * len(survey.top.places) + _BYTES_AN_OPEN_BLOCK * sum(
        sum(group.open_counts[:-1]) + group.recovered for group in survey.groups
    )
    passes_saving = saving + signature.size - small.most_bytes - descent_bytes
    edits, edits_bytes = _best_edits(survey, Overload(damages, overload.scale), signature)
    edits_saving = _EDITS_CAUTION * (spelled + signature.size - edits_bytes)
    return Advice(
        edits=edits,
        edits_saving=int(edits_saving) * (edits_saving >= least_bytes),
        passes_saving=int(passes_saving) * (passes_saving >= least_bytes),
        delta_passes_saving=int(saving),
    )


def _doubted(damage: Damage) -> Damage:
    shares = damage.open_shares
    if damage.literal_cost < _COMPRESSIBLE and not damage.single:
        shares = np.maximum(shares, shares[:, rank(_FINEST_SURE_BYTES), None])
    return replace(damage, open_shares=shares, literal_cost=min(_HARDER * damage.literal_cost, 1))


def _best_edits(survey: Survey, overload: Overload, signature: Summary) -> tuple[int, float]:
    """The count to sign with, and what that signature and these windows would then take."""
    curves = [
        overload.scale * np.quantile(each.open_blocks, _BAD_CASE, axis=0)
        for each in overload.damages
    ]
    blocks = np.sum(curves, axis=0)
    spelling = np.sum(
        [
            curve * (SIZES * each.literal_cost + _BYTES_A_GAP)
            for curve, each in zip(curves, overload.damages, strict=True)
        ],
        axis=0,
    )
    loads = [sum(group.open_counts[-1:]) << len(group.open_counts) for group in survey.groups]
    fullest = blocks * (max(loads) + 1) / (sum(loads) + 1)
    likely = sum(_edits_in(each) for each in overload.damages) * overload.scale
    offers = []
    for count in (int(factor * likely) + 1 for factor in _EDITS_FACTORS):
        edits = round(count, 2 - len(str(count)))
        larger = budget(signature.old_size or 0, SignOptions(edits=edits))
        reached = _reached(rank(larger.shape.block_bytes), larger.shape.cells, fullest)
        offers.append((edits, larger.most_bytes + float(spelling[reached])))
    return min(offers, key=lambda offer: offer[1])


def _edits_in(damage: Damage) -> float:
    if damage.single_edits is not None:
        return damage.single_edits
    return float(np.median(damage.open_blocks[:, rank(max(damage.searched_bytes / 4, 32))]))


def _reached(top: int, cells: tuple[int, ...], open_blocks: F64) -> int:
    for count in cells:
        if count < cells_for(int(open_blocks[top])):
            break
        top -= 1
    return top
