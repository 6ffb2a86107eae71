"""The receiver's next request for a window that is still open."""

from dataclasses import replace
from typing import Any

from dsync.base import spans
from dsync.base.arrays import U8, Ranges, no_rows
from dsync.base.job import Source
from dsync.base.spans import first_bits, packed_places, packing
from dsync.matching.audit import audit
from dsync.matching.describe import describe
from dsync.matching.opposite import facing_ends, is_scattered, opposite
from dsync.protocol.fetch import fetch
from dsync.protocol.planning import planner
from dsync.protocol.planning.effort import Effort
from dsync.protocol.planning.evidence import Evidence
from dsync.protocol.planning.risk import LATER_FAILURE
from dsync.protocol.receiver.estimate import Estimate
from dsync.protocol.receiver.guesses import Guess, guess
from dsync.protocol.receiver.haystacks import MOST_FACING_BITS
from dsync.protocol.seeds import request_seed
from dsync.wire import limits
from dsync.wire.gaps import encode_gaps
from dsync.wire.layout import Exchange, GapRequest, TurnRequest, WordRequest

_SLACK_BITS = 8 * 16
# After a failed repair, false matches are taken to be as many as the gaps were, and this many more.
_SPARE_EDITS = 16
_FEWEST_TURN_BITS = 8 * 4096


def ask(
    estimate: Estimate,
    start_bytes: int,
    old: Source,
    unused: Ranges,
    head: Exchange,
    effort: Effort,
) -> GapRequest:
    """Describe what lies opposite the gaps, if that pays. `head` is that of the next pass."""
    gaps, evidence, seed = estimate.gaps, estimate.evidence, request_seed(head)
    common: dict[str, Any] = {
        "size_bytes": estimate.size_bytes,
        "symbol_bits": estimate.symbol_bits,
        "audit": audit(
            estimate.window,
            estimate.size_bytes,
            estimate.doubt,
            LATER_FAILURE,
            seed,
            effort.fewest_audited_bytes,
        ),
        "start_bytes": start_bytes,
    }
    hopeful = gaps[~evidence.hopeless(gaps)] if evidence else gaps[:0]
    hopeful = spans.union(hopeful, estimate.missed)
    scattered = bool(evidence and len(hopeful)) and is_scattered(hopeful, estimate.ties())
    if evidence and _is_senders_turn(estimate, hopeful if scattered else hopeful[:0], head):
        estimate.offered = no_rows(2)
        listed = encode_gaps(gaps, None, estimate.symbol_bits)
        return TurnRequest(**common, gaps=listed, searched_bytes=evidence.block_bytes)
    if evidence and scattered:
        # Blocks are then compared with unrelated ones, and among counters a collision recurs.
        evidence = replace(evidence, width=limits.WIDTHS[-1])
    elif evidence and not head.passes_left:
        evidence = replace(evidence, width=evidence.width or effort.width)
    facing = opposite(hopeful, estimate.ties(), unused, 8 * old.size, _SLACK_BITS)
    offered, estimate.offered = first_bits(facing.ranges, MOST_FACING_BITS), no_rows(2)
    if evidence and 0 < len(offered) <= limits.MOST_GAPS:
        searched_bytes = min(evidence.block_bytes, limits.MOST_BLOCK_BYTES)
        stream, steps = fetch(old, offered, searched_bytes), 2 * head.passes_left + 1
        course = _Course(evidence, 8 * estimate.size_bytes, stream, offered, effort)
        chosen = course.plan(hopeful, steps)
        guessed = guess(estimate, old, head)
        if guessed and chosen.cost_bytes > course.guessing_bytes(guessed, hopeful, steps):
            estimate.offered = guessed.offered
            return WordRequest(
                **common,
                gaps=encode_gaps(*guessed.listed(gaps), 8),
                searched_bytes=searched_bytes,
                offered_bytes=spans.total(guessed.offered) // 8,
                words=guessed.parity(head),
            )
        if chosen.shape:
            estimate.offered = offered
            ends = packed_places(offered, facing_ends(gaps, estimate.ties()))
            return GapRequest(
                **common,
                gaps=encode_gaps(gaps, ends, estimate.symbol_bits),
                description=describe(stream, spans.total(offered), chosen.shape, seed),
            )
    return GapRequest(**common, gaps=encode_gaps(gaps, None, estimate.symbol_bits))


def _is_senders_turn(estimate: Estimate, scattered: Ranges, head: Exchange) -> bool:
    """Among moves its description is half the size, and finds the pieces that lie inside gaps."""
    if not (head.passes_left and head.version >= TurnRequest.SINCE and estimate.strays):
        return False
    return spans.total(scattered) > _FEWEST_TURN_BITS


class _Course:
    """Prices for a window's gaps, from the old data that is opposite them."""

    def __init__(
        self, evidence: Evidence, window_bits: int, stream: U8, offered: Ranges, effort: Effort
    ) -> None:
        self._evidence, self._window_bits = evidence, window_bits
        self._offered_bits = spans.total(offered)
        self._literal_cost = effort.literal_cost(stream, spans.targets(packing(offered)))
        self._time_bytes = effort.step_bytes(0, self._offered_bits / 8)
        self._second_bytes = effort.second_bytes

    def plan(self, gaps: Ranges, steps: int) -> planner.Plan:
        """For a description of the offered data. Its cost is that of these gaps."""
        damage = self._evidence.damage(gaps, self._window_bits, self._literal_cost)
        facing = replace(
            damage.facing(self._offered_bits / 8),
            time_bytes=self._time_bytes,
            second_bytes=self._second_bytes,
        )
        chosen = planner.plan(facing, steps, may_wager=False)
        surplus_bytes = self._offered_bits / 8 - damage.size_bytes
        return replace(chosen, cost_bytes=chosen.cost_bytes - surplus_bytes * self._literal_cost)

    def guessing_bytes(self, guessed: Guess, gaps: Ranges, steps: int) -> float:
        """The cost of parity over words, which leaves the other gaps a step behind."""
        others, cost_bytes = spans.subtract(gaps, spans.targets(guessed.pieces)), guessed.cost_bytes
        if len(others):
            damage = self._evidence.damage(others, self._window_bits, self._literal_cost)
            cost_bytes += planner.plan(damage, steps - 1).cost_bytes
        return cost_bytes


def restart(failed: Estimate, old: Source) -> Estimate:
    """After a failed repair nothing is trusted, so the window starts again.

    The first time, the part of the old file that it came from is described by the widest
    fingerprints. The second time, the whole window is asked for, which cannot fail.
    """
    fresh = Estimate.blank(failed.size_bytes, old)
    fresh.failures = failed.failures + 1
    if fresh.failures == 1 and len(failed.pieces):
        sources = spans.sources(failed.pieces)
        fresh.guide = int(sources[0, 0]) & -8, int(sources[-1, 1]) & -8
        fresh.symbol_bits = 1 if (failed.pieces & 7).any() else 8
        fresh.evidence = Evidence(
            block_bytes=failed.size_bytes,
            open_share=0,
            symbol_bits=fresh.symbol_bits,
            rate=(len(failed.pieces) + _SPARE_EDITS) / (8 * failed.size_bytes),
            width=limits.WIDTHS[-1],
        )
    return fresh
