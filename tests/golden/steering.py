"""Choices that small files would not lead to. Each replaces one that the format leaves open."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import numpy as np

from dsync.base import spans
from dsync.matching.describe import Shape
from dsync.protocol.planning.planner import Plan
from dsync.protocol.planning.reading import Reading
from dsync.protocol.sender.coverage import Coverage
from dsync.protocol.sender.opening import Course, Outlook
from dsync.wire.gaps import Treatment


class GivenReading(Reading, kw_only=True):
    """Its rate is given, and not fitted to probes."""

    rate: float = 0.0


def _course(block_bytes: int = 0, counters: int = 0) -> Callable[..., Course]:
    """Describe all gaps by blocks of this size, and sketch the overwritten ones. 0 omits either."""

    def choose(coverage: Coverage, outlook: Outlook, *_: object) -> Course:
        gaps = coverage.gaps
        treatment = Treatment.DESCRIBED if block_bytes else Treatment.DEFERRED
        return Course(
            plan=Plan(0, Shape(24, block_bytes, (24,)) if block_bytes else None),
            treatments=np.full(len(gaps), treatment),
            sketched=gaps[outlook.facing_bits == spans.lengths(gaps)],
            counters=counters,
            searched_bytes=outlook.evidence.block_bytes,
        )

    return choose


_FIRST, _LATER = "dsync.protocol.sender.first_answer", "dsync.protocol.sender.later_answer"
_REQUESTS = "dsync.protocol.receiver.requests"
_PROBES = "dsync.protocol.sender.findings.read_probes"
STEERING = {
    "small-windows": ("dsync.protocol.windows.split.__defaults__", (8192,)),
    "no-rows": ("dsync.codes.repair.choose_cut", lambda *_: None),
    "no-parity": ("dsync.matching.doubt.Doubt.worst_case", lambda *_: (0, 0)),
    "narrow": ("dsync.protocol.planning.damage.Damage.width", lambda *_: 9),
    "no-levels": ("dsync.protocol.planning.planner._cells", lambda *_: 1 << 19),
    "many-changes": ("dsync.wire.changes._MOST_MODELLED", 0),
    "two-cores": ("dsync.protocol.planning.effort.Effort.wants_two_cores", lambda *_: True),
    "slips": (_PROBES, lambda *_: GivenReading(rate=0.003, slips=True)),
    "flips": (_PROBES, lambda *_: GivenReading(rate=0.02, flips=True)),
    "dense": ("dsync.protocol.planning.dense_choice.pays", lambda *_: True),
    "describe": (f"{_FIRST}.choose_course", _course(block_bytes=256)),
    "sketch": (f"{_FIRST}.choose_course", _course(counters=64)),
    "describe-and-sketch": (f"{_FIRST}.choose_course", _course(block_bytes=512, counters=32)),
    "describe-later": (f"{_LATER}.choose_course", _course(block_bytes=64)),
    "words": (f"{_REQUESTS}._Course.guessing_bytes", lambda *_: float("-inf")),
    "turn": (f"{_REQUESTS}._is_senders_turn", lambda _, __, head: head.pass_number == 2),
}


@contextmanager
def steered(*names: str) -> Iterator[None]:
    with ExitStack() as stack:
        for name in names:
            stack.enter_context(patch(*STEERING[name]))
        yield
