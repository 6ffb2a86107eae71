"""Runs of bits, fingerprints, VT and LDPC codes: mathematics on arrays."""
