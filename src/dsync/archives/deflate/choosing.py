"""Finds the model that describes a batch of segments best, by trying models on it.

A wrong model soon costs more than the best so far and is dropped there, so most trials are short.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from dsync.archives.deflate.candidates import first_candidates, neighbours_of
from dsync.archives.deflate.coding.odds import SURPRISES
from dsync.archives.deflate.coding.segments import FRESH
from dsync.archives.deflate.coding.state import (
    ADOPTED,
    AT,
    FIRST_MISS,
    HEADS,
    INSERTED,
    RECORDS_END,
    STAGE,
    TEXT_BYTES,
    WANTED,
)
from dsync.archives.deflate.models import DeflateModel, model_of
from dsync.archives.deflate.recipes import CODED_BYTES
from dsync.archives.deflate.symbols import FARTHEST, RECORD_ITEMS
from dsync.archives.deflate.workspace import Workspace
from dsync.wire.coder import AT as CODED
from dsync.wire.coder import WIDTH

# Models are compared up to this far past the first miss, which is enough to rank inexact ones.
_SAMPLE_BYTES = 24 << 10
# Models that agree on one sample are told apart by the next, which reaches past the winner's miss.
_MOST_SAMPLES = 6
_SWITCH_BYTES = 8
# What a few chance misses cost. They are no reason to search again.
_SLACK_BITS = 128


class ModelChoice(NamedTuple):
    """A model, and how well it did where it was chosen."""

    model: int = DeflateModel().number
    size_bits: int = 0
    """The bit length of the bytes that it was chosen on, or 0 if it was exact."""
    rate_bits: int = 0
    """The bit length of its cost there, in bits a KiB."""

    @property
    def hint(self) -> int:
        return (self.rate_bits << 6 | self.size_bits) << 25 | 1 << 24 | self.model

    def expects(self, cost_bits: int, size: int) -> bool:
        """Whether this cost says nothing new, so that another search would be in vain."""
        is_known = 0 < size.bit_length() <= self.size_bits + 1 and self.size_bits > 0
        return is_known and cost_bits <= (size << self.rate_bits + 1 >> 10) + _SLACK_BITS


def choice_from(hint: int) -> ModelChoice:
    return ModelChoice(hint & 0xFFFFFF, hint >> 25 & 63, hint >> 31) if hint else ModelChoice()


class _Trial(NamedTuple):
    is_inexact: bool
    cost_bits: int
    model: int
    outcome: int
    reached: int
    first_miss: int


class ModelSearch:
    """Codes the start of a batch, as far as the text at hand allows, with each model in turn."""

    def __init__(self, space: Workspace) -> None:
        self._space, self._start = space, space.state[AT]
        odds, matcher = space.rig.odds, space.rig.matcher
        space.state[FIRST_MISS] = odds.slots[SURPRISES] = 0
        changing: list[NDArray[Any]] = [matcher.state, space.coder.state]
        self._may_switch = space.state[STAGE] == FRESH
        if not self._may_switch:
            self._may_switch = self._start - space.state[ADOPTED] >= FARTHEST
            near = slice(self._start - FARTHEST, max(space.state[INSERTED], self._start))
            changing += [odds.slots, matcher.heads[:HEADS], space.rig.draft[:RECORD_ITEMS]]
            changing += [matcher.links[near], matcher.links[TEXT_BYTES:][near]]
        self._saved = [(array, array.copy()) for array in changing]
        self._latest: _Trial | None = None

    def settle(self, choice: ModelChoice, *, may_search: bool) -> tuple[ModelChoice, int]:
        """Code with the best model. Return the choice, and why the kernel returned.

        Without a search, the choice is the very one that was given.
        """
        until = self._space.until
        best = self._try(choice.model, until)
        if not best.is_inexact:
            return choice, best.outcome
        size = best.reached - self._start
        if not (may_search and self._may_switch) or choice.expects(best.cost_bits, size):
            return choice, best.outcome
        sample_end = 0
        for _ in range(_MOST_SAMPLES):
            if not best.is_inexact or (end := self._sample_end(best)) <= sample_end:
                break
            model, sample_end = self._search(best.model, end), end
            if model != best.model:
                best = min(best, self._try(model, until), key=_merit)
        if self._latest is not best:
            best = self._try(best.model, until)
        if not best.is_inexact:
            return ModelChoice(best.model), best.outcome
        size = max(best.reached - self._start, 1)
        rate = (best.cost_bits << 10) // size
        return ModelChoice(best.model, size.bit_length(), rate.bit_length()), best.outcome

    def _sample_end(self, trial: _Trial) -> int:
        """A place that is well past the trial's first surprise."""
        until = self._space.until
        end = min((trial.first_miss or self._start) + _SAMPLE_BYTES, until)
        while not trial.first_miss and end < until and not self._try(trial.model, end).is_inexact:
            end = min(2 * end - self._start, until)
        return end

    def _try(self, model: int, until: int, most_bytes: int = CODED_BYTES) -> _Trial:
        state, coder = self._space.state, self._space.coder
        if self._latest:
            coder.data[: coder.state.item(CODED)] = 0
            for array, saved in self._saved:
                array[:] = saved
        state[WANTED] = model
        outcome = self._space.run(until, min(most_bytes, CODED_BYTES))
        self._latest = _Trial(
            self._space.rig.odds.slots.item(SURPRISES) > 0,
            8 * coder.state.item(CODED) + 25 - coder.state.item(WIDTH).bit_length(),
            model,
            outcome,
            state[AT],
            state[FIRST_MISS],
        )
        return self._latest

    def _search(self, model: int, until: int) -> int:
        """The best model up to here: first among all levels, and then one change at a time."""
        best, tried = self._try(model, until), {model}
        candidates = first_candidates(self._space.rig.records[: self._space.state[RECORDS_END]])
        while True:
            centre = best.model
            for number in (each.number for each in candidates):
                if number not in tried:
                    tried.add(number)
                    trial = self._try(number, until, (best.cost_bits >> 3) + _SWITCH_BYTES)
                    if not trial.is_inexact:
                        return number
                    best = min(best, trial, key=_merit)
            neighbours = list(neighbours_of(model_of(best.model)))
            if best.model == centre and all(each.number in tried for each in neighbours):
                return centre
            candidates = iter(neighbours)


def _merit(trial: _Trial) -> tuple[bool, int]:
    return trial.is_inexact, trial.cost_bits
