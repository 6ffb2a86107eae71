"""Runs the functions marked `@kernel` as machine code, shipped or compiled on demand."""
