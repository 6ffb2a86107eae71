"""`python -m building FOLDER` fills the folder with the kernels' machine code, and tries it."""

import sys
from pathlib import Path

from building.catalogue import kernels
from building.compiling import compile_into
from building.trial import try_out
from dsync.kernels.processor import host

if __name__ == "__main__":
    compile_into(Path(sys.argv[1]), kernels(), host().triple)
    try_out(Path(sys.argv[1]))
