"""Any bytes are either refused with one of dsync's errors or give a consistent result."""

from hypothesis import given, settings
from hypothesis import strategies as st
from rdiff_support import delta, edited_pair, patch, sign
from splices import spliced, splices

from dsync.base.errors import MessageError, WrongOldFileError
from dsync.base.job import Memory
from dsync.rdiff.commands import DELTA_MAGIC
from dsync.rdiff.formats import HASHES, ROLLSUMS, summarize

OLD, NEW = edited_pair(700, 3, seed=1)
COMMANDS = [b"\x03abc", b"\x41\x01x", b"\x45\x00\xff", b"\x4a\x01\x00\x01\x00", b"\x54" + bytes(16)]


@settings(max_examples=200)
@given(
    st.sampled_from(ROLLSUMS),
    st.sampled_from(list(HASHES)),
    st.integers(1, 800),
    st.integers(1, 16),
    splices(60),
)
def test_signatures(rollsum, name, block_size, sum_size, changes):
    signature = sign(OLD, rollsum=rollsum, hash=name, block_size=block_size, sum_size=sum_size)
    try:
        commands = delta(spliced(signature, changes), NEW)
    except MessageError as error:
        assert "sig" in str(error)
    else:
        assert summarize(Memory(commands)).new_size == len(NEW)


@settings(max_examples=300)
@given(st.lists(st.sampled_from(COMMANDS), max_size=6), splices(40))
def test_deltas(commands, changes):
    mutant = spliced(DELTA_MAGIC + b"".join(commands) + b"\0", changes)
    try:
        new = patch(OLD, mutant, max_size=1 << 20)
    except (MessageError, WrongOldFileError) as error:
        assert "delta" in str(error)
    else:
        assert summarize(Memory(mutant)).new_size == len(new)
