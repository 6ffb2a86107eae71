"""Fingerprints, VT and LDPC codes: mathematics on arrays."""
