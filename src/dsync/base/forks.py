"""Keeps a fork from copying the process while another thread is loading code.

The child would inherit that thread's locks, in the import system or in LLVM, and wait for ever.
"""

# A fork runs the latest handler first. numba logs while it compiles, so if logging's handler took
# its lock before ours waits, neither thread could go on.
import logging  # noqa: F401
import os
from threading import RLock


class _Loading:
    """A lock that links each later failure under it to the first.

    An import that fails half-way, say for lack of a descriptor, can leave a package that never
    loads again. What the next thread to try it gets does not name the cause.
    """

    def __init__(self) -> None:
        self._lock = lock = RLock()
        self._first_failure: Exception | None = None
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if isinstance(error, Exception):
                self._first_failure = first = self._first_failure or error
                if error is not first:
                    error.__context__ = error.__context__ or first
        finally:
            self._lock.release()


loading = _Loading()
"""Held around each import inside a function of the library, and while a kernel is loaded."""
