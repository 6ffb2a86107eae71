import numpy as np
import pytest

from dsync.codes import elimination, sparse


def random_system(unknowns, cells, seed):
    table = np.empty((unknowns, sparse.WEIGHT), np.int32)
    sparse.list_cells(table, np.arange(unknowns), cells, seed)
    words = np.random.default_rng(seed).integers(-(1 << 63), 1 << 63, unknowns)
    residue = np.zeros(cells, np.int64)
    np.bitwise_xor.at(residue, table, words[:, None])
    return table, words, residue


def rank(table):
    basis = {}
    for cells in table.tolist():
        column = sum(1 << cell for cell in cells)
        while column.bit_length() in basis:
            column ^= basis[column.bit_length()]
        if column:
            basis[column.bit_length()] = column
    return len(basis)


@pytest.mark.parametrize(("unknowns", "cells"), [(6, 8), (17, 20), (96, 100), (976, 1000)])
def test_it_solves_exactly_the_systems_of_full_rank(unknowns, cells):
    outcomes = set()
    for seed in range(60):
        table, words, residue = random_system(unknowns, cells, seed)
        system = elimination.reduce(table, residue)
        assert (system is not None) == (rank(table) == unknowns)
        if system is not None:
            assert system.consistent
            assert np.array_equal(system.solution(), words)
        outcomes.add(system is None)
    assert outcomes == {False, True}


def test_free_sums_cancel_what_they_promise():
    table, _, residue = random_system(900, 1000, seed=1)
    residue[:5] ^= [1, 2, 4, 8, -1]
    system = elimination.reduce(table, residue)
    assert len(system.core) > 64
    assert not system.consistent
    for agreeing in (False, True):
        members = system.free_sums(agreeing=agreeing)
        assert not np.bitwise_xor.reduce(members[table], axis=1).any()
        sums = [np.bitwise_xor.reduce(residue[members >> bit & 1 == 1]) for bit in range(64)]
        assert members.any()
        assert any(sums) != agreeing


def test_it_refuses_a_core_that_would_take_long():
    table, _, residue = random_system(50_000, 52_000, seed=1)
    assert elimination.reduce(table, residue) is None
