"""Damage for formats that have no checksum to repair."""

from hypothesis import strategies as st


def splices(reach: int) -> st.SearchStrategy:
    """A few of (where, bytes to remove, bytes to insert)."""
    one = st.tuples(st.integers(0, reach), st.integers(0, 4), st.binary(max_size=9))
    return st.lists(one, max_size=4)


def spliced(data: bytes, changes: list[tuple[int, int, bytes]]) -> bytes:
    for at, removed, inserted in changes:
        data = data[:at] + inserted + data[at + removed :]
    return data
