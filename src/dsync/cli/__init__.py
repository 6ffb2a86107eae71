"""The command line: arguments, progress, tables and exit status."""

import os
import signal
import sys
from contextlib import suppress

# numpy's BLAS starts a spinning thread for each core when it is loaded, and dsync never calls it.
BLAS_THREAD_SETTINGS = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "OMP_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def main() -> None:
    """The whole process. `running.run` is the part that leaves the process as it found it."""
    if signal.getsignal(signal.SIGINT) == signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # There is nothing to clean up yet.
    os.environ.update(dict.fromkeys(BLAS_THREAD_SETTINGS, "1"))
    from dsync.base.errors import DsyncError
    from dsync.base.shortages import naming_shortages
    from dsync.cli.messages import say

    try:
        with naming_shortages():
            status = _run()
    except DsyncError as error:
        say(str(error))
        status = error.exit_status
    # Every file is closed. Tearing the interpreter down would add a tenth to a short command,
    # and after an error it would unload LLVM under workers that are still in a kernel.
    os._exit(status)


def _run() -> int:
    from dsync.cli.allocator import keep_freed_memory, seek_cycles_rarely
    from dsync.cli.signals import stopping_cleanly

    keep_freed_memory()
    seek_cycles_rarely()
    with stopping_cleanly():
        from dsync.cli.running import run

        status = run(sys.argv[1:])
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, AttributeError):
                stream.flush()
    return status
