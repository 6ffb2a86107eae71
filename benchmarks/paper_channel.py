"""The paper's channel, and whole exchanges of one dense window in memory."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from dsync.base.arrays import I64, U8, padded_copy
from dsync.codes.bits import read_fields
from dsync.dense import receiver, sender
from dsync.dense.answers import Answer
from dsync.dense.costs import EditProfile
from dsync.dense.graph import Layers, Rates, match
from dsync.dense.receiver import Step


@dataclass(frozen=True)
class Sample:
    """Two strings with one bit in each element."""

    old: U8
    new: U8
    places: I64
    """For each bit of new and for its end, the bits of old that come from before it."""
    rates: Rates

    @property
    def channel(self) -> EditProfile:
        return EditProfile(self.rates.slips, self.rates.flipped, 1 - len(self.old) / len(self.new))


@dataclass
class Transcript:
    answers: list[Answer] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    rebuilt: bool = False

    def parts(self) -> Counter[str]:
        """The bytes of each of the paper's modules, and those sent back."""
        sizes = Counter(requests=sum(len(step.request) for step in self.steps))
        for answer in self.answers:
            sizes.update(
                pivots=len(answer.pivots), hints=len(answer.hints), parity=len(answer.parity)
            )
        return sizes


def packed(bits: U8) -> U8:
    return padded_copy(np.packbits(bits))


def noise(size_bits: int, rng: np.random.Generator) -> U8:
    return rng.integers(0, 2, size_bits, dtype=np.uint8)


def edited(new: U8, rates: Rates, rng: np.random.Generator) -> Sample:
    """Each bit of new is flipped, and dropped or followed by a random bit, at these rates."""
    chance = rng.random(len(new))
    copies = 1 - (chance < rates.lost) + (chance >= 1 - rates.gained)
    old = np.repeat(new ^ (rng.random(len(new)) < rates.flipped), copies)
    places = np.r_[0, np.cumsum(copies)]
    extra = places[1:][copies == 2] - 1
    old[extra] = noise(len(extra), rng)
    return Sample(old, new, places, rates)


def random_sample(size_bits: int, rates: Rates, seed: int) -> Sample:
    rng = np.random.default_rng(seed)
    return edited(noise(size_bits, rng), rates, rng)


def exchange(
    old: U8, new: U8, channel: EditProfile, answers: int, seed: int = 0, start_bit: int = 0
) -> Transcript:
    window, source, told = packed(new), packed(old), Transcript()
    answer, state = sender.opening(window, len(new), channel, answers - 1, seed), None
    while True:
        step = receiver.receive(
            answer, state, source, len(old), start_bit, len(new), seed, staggered=True
        )
        told.answers.append(answer)
        told.steps.append(step)
        if step.window is not None:
            told.rebuilt = np.array_equal(np.unpackbits(step.window, count=len(new)), new)
            return told
        passes_left = answers - len(told.answers) - 1
        answer = sender.answer(step.request, window, len(new), passes_left, seed, staggered=True)
        state = step.state


def match_pivots(sample: Sample, segment_bits: int, pivot_bits: int) -> Layers:
    """The matching module alone, on the paper's layout: a segment, a pivot, a segment and so on.

    Layer 0 is the paper's vertex s. There are no anchors, so the path is followed from there.
    """
    stride = segment_bits + pivot_bits
    starts = np.arange(-pivot_bits, len(sample.new) - pivot_bits, stride)
    values = read_fields(packed(sample.new), starts[1:, None] + np.array([0, pivot_bits]))
    origin = np.zeros_like(starts)
    fixed = (starts < 0).astype(np.int64)
    layers = Layers(
        starts, np.r_[0, values], fixed, origin - pivot_bits, origin.copy(), origin, origin
    )
    match(layers, packed(sample.old), len(sample.old), pivot_bits, stride, sample.rates)
    return layers
