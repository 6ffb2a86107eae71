"""Links LLVM's object files into a shared library, since a machine may have no linker.

It does only what kernels need: code and constants, which may call the C library. The formats are
those of the System V ABI, for 64 bits and little-endian.
"""
