"""Sketches and parity over words against a plain reading of the pages."""

from dataclasses import replace

import numpy as np
import pytest
from crafting import linked, records_of, sealed
from golden.cases import CASES, Case
from golden.files import noise
from golden.steering import steered
from plain import words as plain

import dsync
from dsync.base.arrays import padded_copy
from dsync.codes import bits, words
from dsync.matching.audit import audit
from dsync.matching.doubt import Doubt
from dsync.protocol.seeds import request_seed
from dsync.wire.gaps import decode_gaps

WORDS = {case.name: case for case in CASES if case.name.startswith("words")}
each_case = pytest.mark.parametrize("case", WORDS.values(), ids=WORDS)


@each_case
def test_a_stored_sketch_is_what_the_page_says(case: Case) -> None:
    plain.check_sketch(case.messages["1.delta"], *case.pair)


@each_case
def test_a_stored_word_request_is_what_the_page_says(case: Case) -> None:
    plain.check_word_request(case.messages["2.handshake"], case.messages["2.state"], case.pair[0])


@pytest.mark.parametrize(("cells", "counters"), [(3, 32), (99, 77), (30_000, 1 << 14)])
def test_the_encoders(cells: int, counters: int) -> None:
    """The ranges share a word, start and end inside bytes, and reach a last word that is short."""
    window, seed = noise(1_003, 1), (1 << 63) - 1
    ranges = [(8, 40), (48, 803), (2_001, 2_002), (4_000, 8 * len(window))]
    image = padded_copy(window)
    bits.clear(image, np.array(plain.rest(ranges, 8 * len(window))))
    covered = words.stretches(image, np.array(ranges))
    assert words.encode(covered, cells, seed) == plain.parity(window, ranges, cells, seed)
    assert words.sketch(covered, counters, seed) == plain.sketch(window, ranges, counters, seed)


@pytest.mark.parametrize("name", ["words", "words-and-cut"], ids=["closed", "open"])
def test_a_reopened_block_may_overlap_corrected_words(name: str) -> None:
    """The request's audit shows a false match, in a block that also holds guessed gaps."""
    (old, new), messages = WORDS[name].pair, WORDS[name].messages
    head, request, tail = records_of(messages["2.handshake"])
    estimate = padded_copy(new)
    bits.clear(estimate, decode_gaps(request.gaps, 8 * len(new), 8 * request.offered_bytes, 8)[0])
    estimate[len(new) - 3_000] ^= 1
    checks = audit(estimate, len(new), Doubt({4096: 1}), 0.1, request_seed(head))
    handshake = sealed("handshake", [head, replace(request, audit=checks), tail])
    with steered("describe-later"):
        delta = dsync.delta(handshake, new).data
    assert records_of(delta)[1].reopened and records_of(delta)[1].changes
    try:
        rebuilt = dsync.patch(old, delta, state=linked(messages["2.state"], handshake))
    except dsync.AnotherPassNeeded as pending:
        assert head.passes_left, "the last pass failed"
        rebuilt = dsync.patch(old, dsync.delta(pending.handshake, new).data, state=pending.state)
    assert rebuilt.data == new
