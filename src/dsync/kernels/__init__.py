"""Compiles the functions marked `@kernel` to machine code, keeps that code, and loads it."""
