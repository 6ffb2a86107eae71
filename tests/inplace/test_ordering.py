"""Any order of pages survives, and chains and cycles need little room."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsync.base.arrays import rows
from dsync.inplace import ordering

CELL = 4


def schedule(sources, batch_pages):
    """Page i gets the old page sources[i]. Returns each cell's batch, and the saves."""
    sources, cells = np.array(sources), -(-len(sources) // CELL)
    starts = CELL * np.arange(cells)
    writes = rows(starts, np.minimum(starts + CELL, len(sources)), np.arange(cells))
    needs = ordering.find_needs(rows(sources, sources + 1, np.arange(len(sources)) // CELL), writes)
    order = ordering.choose_order(cells, needs)
    assert sorted(order) == list(range(cells))
    batches = ordering.cut_batches(order, writes[:, 1] - writes[:, 0], batch_pages)
    return batches, ordering.plan_saves(batches, needs)


def slots_for(sources, batch_pages=2 * CELL):
    saves = schedule(sources, batch_pages)[1]
    return (saves[:, 1] + saves[:, 2]).max(initial=0)


@given(st.lists(st.integers(0, 70), min_size=1, max_size=60), st.integers(1, 20))
def test_each_page_is_read_as_it_was_even_if_its_batch_is_done_twice(sources, batch_pages):
    batches, saves = schedule(sources, batch_pages)
    disk, slots, slot_of = list(range(71)), {}, {}

    def save(batch):
        for page, slot, count, _ in saves[saves[:, 3] == batch].tolist():
            for step in range(count):
                slots[slot + step], slot_of[page + step] = disk[page + step], slot + step

    def write(batch, known):
        for page, source in enumerate(sources):
            if batches[page // CELL] == batch:
                disk[page] = slots[known[source]] if source in known else disk[source]

    for batch in range(batches.max() + 1):
        before = dict(slot_of)
        save(batch)
        write(batch - 1, before)
        write(batch, slot_of)
    assert disk[: len(sources)] == sources


@pytest.mark.parametrize("shift", [-1, 1, -3 * CELL, 3 * CELL + 1])
def test_a_shift_saves_no_more_than_two_batches(shift):
    assert slots_for(np.clip(np.arange(4000) + shift, 0, 3999)) <= 4 * CELL


def test_a_far_shift_saves_nothing():
    assert slots_for(np.arange(4000) + 2000) == 0


def test_a_swap_of_halves_closes_each_cycle_at_once():
    assert slots_for(np.roll(np.arange(4000), 2000)) <= 4 * CELL


@pytest.mark.parametrize("turn", [1501, 1237, 2002, 3111])
def test_an_uneven_swap_saves_a_small_part(turn):
    assert slots_for(np.roll(np.arange(4000), turn)) < 4000 / 7
