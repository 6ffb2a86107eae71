"""Bring an old file up to date from another machine, paying only for the edits.

    signature = dsync.sign("old.bin").data          # the receiver
    delta = dsync.delta(signature, "new.bin").data  # the sender
    dsync.patch("old.bin", delta, "rebuilt.bin")    # the receiver

The names in `__all__` are public. Every module under this one is private.
"""

from dsync.api.operations import delta, diff, info, patch, sign
from dsync.api.results import AnotherPassNeeded, Result
from dsync.base.errors import DsyncError, FileError, MessageError, UsageError, WrongOldFileError
from dsync.rdiff.formats import RdiffOptions
from dsync.wire.summary import Advice, Parts, Summary

__version__ = "0.1.0"

__all__ = [
    "Advice",
    "AnotherPassNeeded",
    "DsyncError",
    "FileError",
    "MessageError",
    "Parts",
    "RdiffOptions",
    "Result",
    "Summary",
    "UsageError",
    "WrongOldFileError",
    "delta",
    "diff",
    "info",
    "patch",
    "sign",
]
