"""Keeps a fork from copying the process while another thread is loading code.

The child would inherit that thread's locks, in the import system or in LLVM, and wait for ever.
"""

# A fork runs the latest handler first. numba logs while it compiles, so if logging's handler took
# its lock before ours waits, neither thread could go on.
import logging  # noqa: F401
import os
from threading import RLock

loading = RLock()
"""Held around each import inside a function of the library, and while a kernel is loaded."""

os.register_at_fork(
    before=loading.acquire, after_in_parent=loading.release, after_in_child=loading.release
)
