"""What a signature's probes tell about the edits."""

from dataclasses import field
from functools import cached_property
from math import exp

import numpy as np

from dsync.base.arrays import F64, I64, no_rows
from dsync.base.frozen import Frozen

_RATES = np.geomspace(1e-6, 0.1, 121)
_RELATED_SHARES = np.array([1, 0.8, 0.6, 0.4, 0.2, 0.1])
_CLUSTER_POWERS = (0.3, 0.5, 0.7, 1)
_REGULAR_POWER = 1.7
# A run that fails tells the distance to the next edit only roughly.
_WORTH_A_FAILURE = 0.85
# In nats.
_LEAST_EVIDENCE = 5
HELD, FAILED, NEW_PLACE = range(3)
NEVER_FAILED = 1 << 40


class Reading(Frozen, kw_only=True):
    runs: I64 = field(default_factory=lambda: no_rows(3))
    """A row for each probe that was tried: the bits of its longest run that held, or 0, those of
    the next one, and its place in the new file, or the likely one."""
    ties: I64 = field(default_factory=lambda: no_rows(3))
    """Rows of (old, new, 0), for the probes that held for a long way near their likely place."""
    slips: bool = False
    """Whether bits were lost or gained."""
    flips: bool = False
    """Whether bytes changed by a bit or two."""
    flipped_bits: float = 1.0
    """How many bits such a change takes, on average."""
    single: bool | None = None
    """Whether most edits are of one byte. None if too few probes can tell."""
    scattered: bool = False
    """Whether much data lies far from its likely place."""
    off_grid: bool = False
    """Whether blocks of the old file's grid lie across those of the new file's."""
    pushed: bool = False
    """Whether some does not lie where its left neighbour puts it, as after an insertion."""
    shifted: bool = False
    """Whether some lies where neither neighbour puts it."""

    @property
    def tried(self) -> int:
        return len(self.runs)

    @property
    def found(self) -> int:
        return int(np.count_nonzero(self.runs[:, HELD]))

    @cached_property
    def rate(self) -> float:
        """Edits a bit, if they fall at random in some share of the file and the rest is new."""
        scores = self._scores(1).max(axis=0)
        weights = np.exp(scores - scores.max())
        return float(np.exp(weights @ np.log(_RATES) / weights.sum())) if self.tried else 0.0

    @property
    def spread(self) -> float:
        """The factor by which the rate is off by one standard deviation."""
        failures = np.count_nonzero(self.runs[:, FAILED] < NEVER_FAILED)
        return exp((_WORTH_A_FAILURE * failures + 1) ** -0.5)

    @cached_property
    def clustered(self) -> bool:
        """Whether edits at random all through the open data fit the probes much worse."""
        best = max(self._scores(power).max() for power in _CLUSTER_POWERS)
        return bool(best > self._scores(1)[0].max() + _LEAST_EVIDENCE)

    @property
    def regular(self) -> bool:
        """Whether edits at even steps, as in a table's column, fit them better."""
        return bool(self._scores(_REGULAR_POWER).max() > self._scores(1).max() + 1)

    def _scores(self, power: float) -> F64:
        """The log likelihood of each related share and each rate."""

        def holds(size_bits: I64) -> F64:
            chances = np.exp(-((_RATES[:, None] * size_bits) ** power))
            return np.where(size_bits, _RELATED_SHARES[:, None, None] * chances, 1)

        chances = holds(self.runs[:, HELD]) - holds(self.runs[:, FAILED])
        scores: F64 = np.log(chances + 1e-3).sum(axis=2)
        return scores


NO_READING = Reading()
