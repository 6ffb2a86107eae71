"""The exact alignment of two files that are both at hand, for `diff`. Start at `alignment`."""
