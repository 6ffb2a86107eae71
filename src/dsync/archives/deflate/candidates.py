"""Which models are worth a trial, and in which order."""

from collections.abc import Iterator

import numpy as np

from dsync.archives.deflate.models import (
    ANY_MATCHES,
    FEWEST_BLOCK_TOKENS,
    FILTERED,
    FIXED_CODES,
    FORGET,
    GZIP,
    KEEP,
    LEVELS,
    PRIME,
    ZLIB,
    ZLIB_LOOKAHEAD_BYTES,
    ZLIB_NG,
    DeflateModel,
)
from dsync.archives.deflate.symbols import (
    BYTES,
    DYNAMIC,
    FINAL,
    FIRST_TOKEN,
    FIXED,
    KIND,
    LENGTH_BITS,
    LENGTH_MASK,
    STORED,
    TOKENS,
)
from dsync.base.arrays import I32

_INSPECTED_RECORDS = 32
# Small members fit many models. The commonest come first, so that their recipes are all alike.
_COMMON_LEVELS = (6, 9, 1)
_CANDIDATES = sorted(LEVELS, key=lambda pair: (pair[0], (*_COMMON_LEVELS, pair[1]).index(pair[1])))


def first_candidates(records: I32) -> Iterator[DeflateModel]:
    """Every level with the usual settings, and zlib's with those that the records suggest."""
    likely = _suggested_settings(records)
    for family, level in _CANDIDATES:
        usual = DeflateModel(family, level)
        yield usual._replace(memory=likely.memory) if family == ZLIB else usual
        if family == GZIP:
            yield usual._replace(rsyncable=1)
    for settings in (likely._replace(window_bits=15), likely, likely._replace(strategy=FILTERED)):
        yield from (settings._replace(level=level) for each, level in _CANDIDATES if each == ZLIB)


def neighbours_of(model: DeflateModel) -> Iterator[DeflateModel]:
    """The models that differ from this one in a single respect."""
    if model.family <= ZLIB_NG and model.family != GZIP:
        yield from (model._replace(flush=flush) for flush in (KEEP, FORGET, PRIME))
        yield from (model._replace(strategy=each) for each in (ANY_MATCHES, FILTERED, FIXED_CODES))
        yield from (model._replace(memory=memory) for memory in range(9, 0, -1))
        yield from (model._replace(window_bits=bits) for bits in range(15, 8, -1))
    for family, level in _CANDIDATES:
        if family == model.family:
            yield model._replace(level=level)
        elif level == model.level:
            yield DeflateModel(family, level, flush=model.flush)


def _suggested_settings(records: I32) -> DeflateModel:
    """zlib's window, memory level and strategy, from the tokens and blocks that they allow."""
    at = most_tokens = 0
    kinds = set()
    matches: list[I32] = []
    while at < len(records) and len(matches) < _INSPECTED_RECORDS:
        record = records[at:]
        first, count = record.item(FIRST_TOKEN), record.item(TOKENS)
        tokens, at = record[first : first + count], at + first + count
        matches.append(tokens[tokens & LENGTH_MASK > 1])
        kinds.add(record.item(KIND))
        if record[KIND] == STORED and not record[FINAL]:
            # A full block that is stored has had hardly any matches.
            count = (1 << (record.item(BYTES) + 1).bit_length() - 1) - 1
        most_tokens = max(most_tokens, count)
    found = np.concatenate(matches)
    strategy = FILTERED if np.all(found & LENGTH_MASK > 5) else ANY_MATCHES
    if DYNAMIC not in kinds and FIXED in kinds and most_tokens >= FEWEST_BLOCK_TOKENS:
        strategy = FIXED_CODES
    memory = most_tokens.bit_length() - 6
    is_full = most_tokens & most_tokens + 1 == 0 and 1 <= memory <= 9
    farthest = int(np.max(found >> LENGTH_BITS & 0xFFFF, initial=0))
    return DeflateModel(
        window_bits=min((farthest + ZLIB_LOOKAHEAD_BYTES - 1).bit_length(), 15),
        memory=memory if is_full or memory == 9 else DeflateModel().memory,
        strategy=strategy,
    )
