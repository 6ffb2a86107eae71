"""Tells the user when a one-pass signature was too small for the edits, and what would help."""

from math import log

import numpy as np

from dsync.matching.probes import Reading
from dsync.protocol.planning import planner
from dsync.protocol.planning.budget import budget
from dsync.protocol.planning.options import SignOptions
from dsync.protocol.sender.survey import Survey
from dsync.wire.summary import Advice, Summary

# Smaller savings are within the error of the estimate.
_LEAST_SHARE = 0.2
_LEAST_BYTES = 4096
# With more of the blocks open, only the probes can tell that the files are related at all.
_NEARLY_ALL = 0.98
# Blocks are taken to hold this many times more edits than if those fell at random.
_CLUSTERING = 1.5
_GROWTH = 1.3
# Some of the literals are new data, which no signature saves.
_SAVED_SHARE = 0.85


def advise(survey: Survey, reading: Reading, signature: Summary, delta: Summary) -> Advice | None:
    if signature.passes > 1 or not (delta.changed_bytes and signature.old_size):
        return None
    edits = stuck_bytes = 0.0
    for group, blocks in zip(survey.groups, np.diff(survey.top.first_blocks).tolist(), strict=True):
        levels, left = len(group.spare_checks), sum(group.open_counts[-1:])
        share, open_bytes = left / (blocks << levels), left * (survey.top.block_bits // 8 >> levels)
        stuck = levels < (signature.levels or 1)
        if share < _NEARLY_ALL:
            edits += -log(1 - share) * (blocks << levels) * (_CLUSTERING if stuck else 1)
            edits += group.recovered
            stuck_bytes += open_bytes * stuck
        elif len(reading.ties):
            related = open_bytes * min(2 * reading.found / reading.tried, 1)
            edits += max(8 * reading.rate * related, 3 * left)
            stuck_bytes += related
    total, cost = signature.size + delta.size, delta.parts.recovery_hints / delta.changed_bytes
    wasted = min(stuck_bytes, delta.changed_bytes) * cost * _SAVED_SHARE
    if wasted < max(_LEAST_SHARE * total, _LEAST_BYTES):
        return None
    rounded = int(round(edits + 1, 2 - len(str(int(edits)))))
    larger = budget(signature.old_size, SignOptions(edits=rounded))
    finest = larger.shape.block_bytes >> len(larger.shape.cells)
    edits_saving = signature.size + wasted - larger.most_bytes - edits * finest * cost
    damage = planner.Damage(
        size_bytes=stuck_bytes, edits=edits + 1, literal_cost=cost, growth=_GROWTH
    )
    passes_saving = signature.size + wasted - planner.plan(damage, 2).cost_bytes
    if passes_saving < _LEAST_SHARE * total:
        return None
    return Advice(
        edits=rounded, edits_saving=max(int(edits_saving), 0), passes_saving=int(passes_saving)
    )
