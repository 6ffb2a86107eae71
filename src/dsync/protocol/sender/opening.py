"""The sender leaves a window open, and describes or sketches its gaps, if another pass pays."""

from dataclasses import replace
from typing import Any, NamedTuple

from dsync.base import spans
from dsync.base.arrays import I64, Ranges, no_rows
from dsync.base.forks import loading
from dsync.matching import hints
from dsync.matching.audit import audit
from dsync.matching.describe import describe_ranges
from dsync.protocol.planning import overwrites, planner
from dsync.protocol.planning.evidence import Evidence
from dsync.protocol.planning.risk import LATER_FAILURE
from dsync.protocol.planning.treatments import PASS_BYTES, treat
from dsync.protocol.seeds import answer_seed
from dsync.protocol.sender.coverage import Coverage, cleared
from dsync.protocol.sender.delta_writer import Answered
from dsync.wire import limits
from dsync.wire.gaps import Treatment, encode_gaps, encode_treatments
from dsync.wire.layout import Description, Exchange, OpenWindow, TurnRequest, WordWindow
from dsync.wire.literals.stream import encode_literals

_IN_PLACE_SHARE = 0.95


class Outlook(NamedTuple):
    """What speaks for another pass."""

    evidence: Evidence
    facing_bits: I64
    """The old data opposite each gap."""
    overwritten: Ranges
    """The parts of the gaps whose old data may have stayed in its place."""


class Course(NamedTuple):
    plan: planner.Plan
    treatments: I64
    sketched: Ranges = no_rows(2)
    counters: int = 0
    searched_bytes: int = 1


def choose_course(coverage: Coverage, outlook: Outlook, head: Exchange) -> Course:
    """The plan's cost is that of all gaps."""
    gaps, evidence = coverage.gaps, outlook.evidence
    treatments = treat(gaps, outlook.facing_bits, evidence)
    described, waiting = (
        gaps[treatments == each] for each in (Treatment.DESCRIBED, Treatment.DEFERRED)
    )
    course = Course(planner.Plan(0), treatments)
    if len(described):
        course = _priced(course, described, coverage, outlook, head)
        if not course.plan.shape:
            treatments[treatments == Treatment.DESCRIBED] = Treatment.DEFERRED
    waiting_bytes = spans.total(waiting) / 8 * coverage.literal_cost(waiting) if len(waiting) else 0
    return course._replace(
        plan=replace(course.plan, cost_bytes=course.plan.cost_bytes + waiting_bytes)
    )


def _priced(
    course: Course, gaps: Ranges, coverage: Coverage, outlook: Outlook, head: Exchange
) -> Course:
    evidence, steps = outlook.evidence, 2 * head.passes_left
    if evidence.scattered and head.version < TurnRequest.SINCE:
        steps = 2
    damage = evidence.damage(gaps, 8 * coverage.size_bytes, coverage.literal_cost(gaps))
    sketched = spans.intersect(gaps, outlook.overwritten)
    share = spans.total(sketched) / spans.total(gaps)
    damage = replace(
        damage,
        in_place=evidence.steady and share > _IN_PLACE_SHARE,
        time_bytes=coverage.effort.step_bytes(coverage.size_bytes, damage.size_bytes),
        second_bytes=coverage.effort.second_bytes,
        fixed_width=damage.fixed_width or coverage.effort.width,
    )
    plan = planner.plan(damage, steps)
    if plan.shape:
        stake_bytes = plan.shape.cost_bytes(spans.total(gaps))
        cost = damage.literal_cost * coverage.trial_share(gaps, stake_bytes)
        if cost < damage.literal_cost:
            damage = replace(damage, literal_cost=cost)
            plan = planner.plan(damage, steps)
    if plan.is_wager:
        # What is found, if anything, lies in unforeseen places.
        plan = planner.plan(replace(damage, fixed_width=limits.WIDTHS[-1]), steps)
    if head.version >= WordWindow.SINCE and evidence.symbol_bits == 8 and len(sketched):
        words_bytes = overwrites.likely_bytes(damage, share, plan.cost_bytes)
        words_bytes += coverage.effort.step_bytes(coverage.size_bytes, 0)
        if counters := overwrites.counters(words_bytes, share, plan.cost_bytes):
            with_words = planner.plan(damage, steps, words_bytes=words_bytes)
            if with_words.cost_bytes + counters < plan.cost_bytes:
                searched_bytes = min(evidence.block_bytes, limits.MOST_BLOCK_BYTES)
                return Course(with_words, course.treatments, sketched, counters, searched_bytes)
    return course._replace(plan=plan)


def leave_open(
    coverage: Coverage,
    course: Course,
    symbol_bits: int,
    head: Exchange,
    guide: tuple[int, ...] = (),
) -> Answered | None:
    """None if another pass would not pay."""
    window, size, gaps = coverage.window, coverage.size_bytes, coverage.gaps
    shape, treatments, seed = course.plan.shape, course.treatments, answer_seed(head)
    described = gaps[treatments == Treatment.DESCRIBED]
    spelled = gaps[treatments == Treatment.SPELLED]
    hinted = gaps[treatments >= Treatment.OLD_SHORTER]
    at_stake = spans.total(hinted) // 8 + coverage.doubt.worst_case(LATER_FAILURE)[0]
    pass_bytes = PASS_BYTES + coverage.effort.step_bytes(size, spans.total(hinted) / 8)
    has_purpose = shape or course.counters or at_stake >= pass_bytes
    if not has_purpose or len(gaps) > limits.MOST_GAPS // 4:
        return None
    with cleared(window, gaps):
        fewest_bytes = coverage.effort.fewest_audited_bytes
        checks = audit(window, size, coverage.doubt, LATER_FAILURE, seed, fewest_bytes)
    if _literals_win(coverage, len(coverage.pieces) + len(checks.parity), course):
        return None
    common: dict[str, Any] = {
        "size_bytes": size,
        "symbol_bits": symbol_bits,
        "audit": checks,
        "guide": guide,
        "pieces": coverage.pieces,
        "reopened": encode_gaps(coverage.reopened),
        "treatments": encode_treatments(treatments),
        "literals": encode_literals(window, 8 * size, spelled, no_rows(2), 1),
        "syndromes": hints.encode(window, hinted, symbol_bits, seed),
        "description": describe_ranges(window, described, shape, seed) if shape else Description(),
    }
    record = _word_window(common, coverage, course, head) or OpenWindow(**common)
    open_bits = max(spans.total(gaps) - spans.total(spelled), 1)
    later_bytes = max(course.plan.cost_bytes - record.description.parts().total(), 0)
    return Answered(window[:size], record, gaps, open_bits, later_bytes)


def _literals_win(coverage: Coverage, copying_bytes: int, course: Course) -> bool:
    if copying_bytes <= PASS_BYTES:
        return False
    size = coverage.size_bytes
    spelling_bytes = size * coverage.literal_cost(spans.span(0, 8 * size))
    return copying_bytes + course.plan.cost_bytes > spelling_bytes + PASS_BYTES


def _word_window(
    common: dict[str, Any], coverage: Coverage, course: Course, head: Exchange
) -> WordWindow | None:
    if not course.counters:
        return WordWindow(**common, changes=coverage.changes) if coverage.changes else None
    with loading:
        from dsync.protocol.sender.word_answer import sketch

    return WordWindow(
        **common,
        changes=coverage.changes,
        searched_bytes=course.searched_bytes,
        unsketched=encode_gaps(spans.subtract(coverage.gaps, course.sketched)),
        sketch=sketch(coverage.window, coverage.size_bytes, course.sketched, course.counters, head),
    )
