from dsync.base.arrays import padded


def test_a_large_buffer_is_not_reused_while_a_slice_of_it_lives():
    size = 4 << 20
    kept = padded(size, unset_bytes=size)[:size][10:]
    kept[:] = 1
    other = padded(size, unset_bytes=size // 2)
    assert not other[size // 2 :].any()
    other[:] = 2
    assert (kept == 1).all()
