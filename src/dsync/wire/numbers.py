"""An adaptive model of integers: the common ground of tables, pieces and changes.

A number is spelt as its bit length and then its lower bits. Each of those decisions is predicted
under several contexts, and a small online mixer weighs the predictions by how often each context
has been seen. So exact values that recur become nearly free, and random ones cost their entropy.
"""

from typing import NamedTuple

import numpy as np

from dsync.base.arrays import I64, I64_2D, I64_3D
from dsync.codes.bits import GOLDEN
from dsync.kernels.jit import inline, routine
from dsync.kernels.primitives import leading_zeros, prefetch, shift_right
from dsync.wire.coder import Coder, code_bit, widen
from dsync.wire.logistic import squash, stretch

LENGTH_BITS = 6
FIELDS = 16
"""Kinds of number that a model keeps apart."""

# A slot holds, from the top: 31 bits that tell contexts apart, a chance of 22, and a count of 10.
_COUNT_MASK = 1023
_CHANCE_MASK = (1 << 22) - 1
_FRESH = 1 << 31
_MOST_COUNT = 255
# A slot's chance is the average of what it has seen, until the count stops growing.
_RATES = (2 << 16) // (2 * np.arange(_MOST_COUNT + 1) + 3)
_TRUSTS = 6
_STAGES = 4
_FIRST_WEIGHTS = np.array([0, 8000, 10000, 12000, 14000, 16000])


class Model(NamedTuple):
    slots: I64
    weights: I64_3D
    """By field and stage of the spelling, by input, and by the trust in that input."""
    contexts: I64
    """What the caller knows before a number. It fills this in."""
    inputs: I64_2D
    """For each input of the current decision: its slot, its trust and its logit."""


def new_model(contexts: int, numbers: int) -> Model:
    """A model with room to learn from about this many numbers."""
    slots = np.zeros(1 << min(numbers.bit_length() + 8, 20), np.int64)
    inputs = contexts + 2
    weights = np.tile(_FIRST_WEIGHTS, (FIELDS * _STAGES, inputs, 1))
    return Model(slots, weights, np.zeros(contexts, np.int64), np.zeros((inputs, 3), np.int64))


@routine
def bit_length(value: int) -> int:
    return 64 - leading_zeros(value)


@routine
def join(context: int, value: int) -> int:
    """A context that stands for both."""
    word = (context + 1) * GOLDEN
    return (word ^ shift_right(word, 29)) + value


@routine
def fold(value: int) -> int:
    """0, -1, 1, -2 and so on as 0, 1, 2, 3."""
    return value << 1 ^ value >> 63


@routine
def unfold(value: int) -> int:
    return value >> 1 ^ -(value & 1)


@routine
def code_number(coder: Coder, model: Model, field: int, value: int, guess: int) -> int:
    """Code a value from 0 to 2**63 - 1, whose low bits may tend to be those of `guess`."""
    length = code_symbol(coder, model, field, bit_length(value), LENGTH_BITS)
    known = min(length, 1)
    for place in range(length - 2, -1, -1):
        agreed = ((known ^ guess >> place + 1) & 3) << 1 | guess >> place & 1
        node, stage = join(known, length), 1 + min(length - 2 - place >> 1, 2)
        aside = (place + 1) << 3 | agreed
        known = known << 1 | _decide(coder, model, field, stage, node, aside, value >> place & 1)
    return known


@routine
def code_symbol(coder: Coder, model: Model, field: int, value: int, bits: int) -> int:
    """Code a value of a fixed number of bits."""
    node = 1
    for place in range(bits - 1, -1, -1):
        node = node << 1 | _decide(coder, model, field, 0, node, -node, value >> place & 1)
    return node - (1 << bits)


@routine
def _decide(
    coder: Coder, model: Model, field: int, stage: int, node: int, aside: int, bit: int
) -> int:
    slots, weights, contexts, inputs = model
    mixer, total = field * _STAGES + stage, 0
    for index in range(len(inputs)):
        context = contexts[index - 2] if index >= 2 else 0
        key = join(join(context, index * FIELDS + field), node if index else aside)
        inputs[index, 0] = join(key, 0) * GOLDEN
        prefetch(slots, inputs[index, 0] >> 12 & len(slots) - 1)
    for index in range(len(inputs)):
        slot = _find(slots, inputs[index, 0])
        trust = min(bit_length(slots[slot] & _COUNT_MASK), _TRUSTS - 1)
        logit = stretch(slots[slot] >> 16) if trust else 0
        inputs[index, 0], inputs[index, 1], inputs[index, 2] = slot, trust, logit
        total += weights[mixer, index, trust] * logit
    chance = squash(total >> 16)
    bit = code_bit(coder, bit, chance)
    error = (bit << 16) - chance
    for index in range(len(inputs)):
        weights[mixer, index, inputs[index, 1]] += inputs[index, 2] * error + 8192 >> 14
        slots[inputs[index, 0]] = _learn(slots[inputs[index, 0]], bit)
    return bit


@inline
def _find(slots: I64, word: int) -> int:
    """The slot for a hashed context. A new context takes the less used of its two."""
    check, slot = shift_right(word, 33), word >> 12 & len(slots) - 1
    if slots[slot] >> 32 == check:
        return slot
    if slots[slot ^ 1] >> 32 == check:
        return slot ^ 1
    if slots[slot ^ 1] & _COUNT_MASK < slots[slot] & _COUNT_MASK:
        slot ^= 1
    slots[slot] = check << 32 | _FRESH
    return slot


@inline
def _learn(slot: int, bit: int) -> int:
    count, chance = slot & _COUNT_MASK, slot >> 10 & _CHANCE_MASK
    chance += ((_CHANCE_MASK & -bit) - chance) * widen(_RATES[count]) >> 16
    return slot >> 32 << 32 | chance << 10 | min(count + 1, _MOST_COUNT)
