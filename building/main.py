"""The work of the process that the hook starts."""

from pathlib import Path

from building.catalogue import kernels
from building.compiling import compile_into
from building.trial import try_out
from dsync.kernels.processor import host


def main(folder: str) -> None:
    compile_into(Path(folder), kernels(), host().triple)
    try_out(Path(folder))
