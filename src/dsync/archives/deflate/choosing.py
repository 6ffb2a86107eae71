"""Finds the model that describes a batch of segments best, by trying models on it.

A wrong model soon costs more than the best so far and is dropped there, so most trials are short.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dsync.archives.deflate.models import (
    ANY_MATCHES,
    FILTERED,
    FIXED_CODES,
    FORGET,
    GZIP,
    KEEP,
    LEVELS,
    PRIME,
    ZLIB,
    ZLIB_NG,
    DeflateModel,
    model_of,
)
from dsync.archives.deflate.odds import SURPRISES
from dsync.archives.deflate.recipes import CODED_BYTES
from dsync.archives.deflate.segments import FRESH, code_segments
from dsync.archives.deflate.state import (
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
from dsync.archives.deflate.symbols import (
    BYTES,
    DYNAMIC,
    FARTHEST,
    FIRST_TOKEN,
    KIND,
    LENGTH_BITS,
    LENGTH_MASK,
    RECORD_ITEMS,
    TOKENS,
)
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
_INSPECTED_RECORDS = 32

# Small members fit many models. The commonest come first, so that their recipes are all alike.
_COMMON_LEVELS = (6, 9, 1)
_CANDIDATES = sorted(LEVELS, key=lambda pair: (pair[0], (*_COMMON_LEVELS, pair[1]).index(pair[1])))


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
    """The better of two is the less."""

    is_inexact: bool
    cost_bits: int
    model: int
    outcome: int
    reached: int
    first_miss: int


class ModelSearch:
    """Codes the start of a batch, as far as the text at hand allows, with each model in turn."""

    def __init__(self, space: Workspace) -> None:
        self._space, self._start = space, space.state.item(AT)
        odds, matcher = space.rig.odds, space.rig.matcher
        space.state[FIRST_MISS] = odds.slots[SURPRISES] = 0
        changing = [space.state, space.coder.state]
        self._may_switch = space.state.item(STAGE) == FRESH
        if not self._may_switch:
            self._may_switch = self._start - space.state.item(ADOPTED) >= FARTHEST
            near = slice(self._start - FARTHEST, max(space.state.item(INSERTED), self._start))
            changing += [odds.slots, matcher.heads[:HEADS], space.rig.draft[:RECORD_ITEMS]]
            changing += [matcher.links[near], matcher.links[TEXT_BYTES:][near]]
        self._saved = [(array, array.copy()) for array in changing]
        self._latest: _Trial | None = None

    def settle(self, choice: ModelChoice, *, may_search: bool) -> tuple[ModelChoice, int]:
        """Code with the best model. Return it, and why the kernel returned."""
        until = self._space.until
        best = self._try(choice.model, until)
        if not best.is_inexact:
            return choice, best.outcome
        size = best.reached - self._start
        if not (may_search and self._may_switch) or choice.expects(best.cost_bits, size):
            return choice, best.outcome
        sample_end = 0
        for _ in range(_MOST_SAMPLES):
            end = min((best.first_miss or until) + _SAMPLE_BYTES, until)
            if not best.is_inexact or end <= sample_end:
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

    def _try(self, model: int, until: int, most_bytes: int = CODED_BYTES) -> _Trial:
        state, coder = self._space.state, self._space.coder
        if self._latest:
            coder.data[: coder.state.item(CODED)] = 0
            for array, saved in self._saved:
                array[:] = saved
        state[WANTED] = model
        outcome = code_segments(self._space.rig, until, min(most_bytes, CODED_BYTES))
        self._latest = _Trial(
            self._space.rig.odds.slots.item(SURPRISES) > 0,
            8 * coder.state.item(CODED) + 25 - coder.state.item(WIDTH).bit_length(),
            model,
            outcome,
            state.item(AT),
            state.item(FIRST_MISS),
        )
        return self._latest

    def _search(self, model: int, until: int) -> int:
        """The best model up to here: first among all levels, and then one change at a time."""
        best, tried = self._try(model, until), {model}
        candidates = self._first_candidates()
        while True:
            centre = best.model
            for number in (each.number for each in candidates):
                if number not in tried:
                    tried.add(number)
                    trial = self._try(number, until, (best.cost_bits >> 3) + _SWITCH_BYTES)
                    if not trial.is_inexact:
                        return number
                    best = min(best, trial, key=_merit)
            neighbours = list(_neighbours(model_of(best.model)))
            if best.model == centre and all(each.number in tried for each in neighbours):
                return centre
            candidates = iter(neighbours)

    def _first_candidates(self) -> Iterator[DeflateModel]:
        """Every level, with the settings that the records suggest."""
        records, end = self._space.rig.records, self._space.state.item(RECORDS_END)
        at = farthest = most_tokens = size = 0
        kinds = set()
        for _ in range(_INSPECTED_RECORDS):
            if at < end:
                first, count = at + records.item(at + FIRST_TOKEN), records.item(at + TOKENS)
                tokens = records[first : first + count]
                distances = tokens[tokens & LENGTH_MASK > 1] >> LENGTH_BITS & 0xFFFF
                farthest = max(farthest, int(np.max(distances, initial=0)))
                most_tokens, size = max(most_tokens, count), size + records.item(at + BYTES)
                kinds.add(records.item(at + KIND))
                at = first + count
        usual = DeflateModel()
        if DYNAMIC not in kinds and most_tokens > 126:
            usual = usual._replace(strategy=FIXED_CODES)
        memory = most_tokens.bit_length() - 6
        is_full = most_tokens & most_tokens + 1 == 0 and 1 <= memory <= 9
        memory = memory if is_full or memory == 9 else usual.memory
        window_bits = max((farthest + 261).bit_length(), 9)
        for bits in (15, window_bits) if window_bits < 15 and size >> window_bits else (15,):
            for family, level in _CANDIDATES:
                if family == ZLIB:
                    yield usual._replace(level=level, window_bits=bits, memory=memory)
                elif bits == 15:
                    yield usual._replace(family=family, level=level)
                    if family == GZIP:
                        yield DeflateModel(family, level, rsyncable=1)


def _merit(trial: _Trial) -> tuple[bool, int]:
    return trial.is_inexact, trial.cost_bits


def _neighbours(model: DeflateModel) -> Iterator[DeflateModel]:
    if model.family == GZIP:
        yield model._replace(rsyncable=1 - model.rsyncable)
    elif model.family <= ZLIB_NG:
        yield from (model._replace(flush=flush) for flush in (KEEP, FORGET, PRIME))
        yield from (model._replace(strategy=each) for each in (ANY_MATCHES, FILTERED, FIXED_CODES))
        yield from (model._replace(memory=memory) for memory in range(9, 0, -1))
        yield from (model._replace(window_bits=bits) for bits in range(15, 8, -1))
    for family, level in _CANDIDATES:
        if family == model.family:
            yield model._replace(level=level)
        elif level == model.level:
            yield DeflateModel(family, level, flush=model.flush)
