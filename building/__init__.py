"""Compiles the kernels when a wheel is built. None of this is installed."""
