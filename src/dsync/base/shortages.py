"""Names what the process ran out of, whichever library noticed it and in whatever words."""

import errno
import os
import re
import resource
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from dsync.base.errors import DsyncError

_NO_MEMORY = re.compile(
    "cannot allocate memory|cannot map zero-fill|not enough memory|out of memory|bad_alloc"
    "|can't allocate",
    re.IGNORECASE,
)
# The system's loader says this also of a library on a mount that forbids running code.
_NOT_MAPPED = "failed to map segment"
_NO_THREAD = "can't start new thread"
# What native code and half-loaded modules turn a failed allocation into, with no word of it.
_VAGUE = ImportError, SystemError


@contextmanager
def naming_shortages() -> Iterator[None]:
    """Turn an error that comes of a shortage into a DsyncError, and let any other pass."""
    try:
        yield
    except DsyncError:
        raise
    except Exception as error:
        if cause := _shortage_behind(error):
            raise DsyncError(cause) from error
        raise


def start_if_possible(work: Callable[[], object]) -> threading.Thread | None:
    """Start a daemon thread for work that can do without one."""
    with suppress(RuntimeError):
        thread = threading.Thread(target=work, daemon=True)
        thread.start()
        return thread
    return None


def _shortage_behind(error: BaseException) -> str | None:
    chain = [error]
    while (earlier := chain[-1].__cause__ or chain[-1].__context__) and earlier not in chain:
        chain.append(earlier)
    text = " ".join(map(str, chain))
    space = resource.getrlimit(resource.RLIMIT_AS)[0]
    is_bounded = space != resource.RLIM_INFINITY
    if os.strerror(errno.ENFILE) in text:
        return "too many open files in the whole system"
    if os.strerror(errno.EMFILE) in text:
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        return f"too many open files; raise 'ulimit -n', which is {most}"
    if _NO_THREAD in text:
        memory = ", or on memory ('ulimit -v')" if is_bounded else ""
        return f"cannot start a thread; raise the limit on tasks ('ulimit -u', TasksMax){memory}"
    kinds = (MemoryError, *_VAGUE) if is_bounded else (MemoryError,)
    failed = [each for each in chain if not isinstance(each, ModuleNotFoundError)]
    is_said = _NO_MEMORY.search(text) or (is_bounded and _NOT_MAPPED in text)
    if is_said or any(isinstance(each, kinds) for each in failed):
        if is_bounded:
            return f"out of memory; raise 'ulimit -v', which is {space >> 10}"
        return "out of memory; --threads 1 needs the least"
    return None
