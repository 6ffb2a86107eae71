"""The errors that dsync raises. Each class carries the command's exit status."""


class DsyncError(Exception):
    """Any failure that dsync reports. The text names the file, the cause and the way out."""

    exit_status = 1


class FileError(DsyncError):
    """A file could not be read or written, or changed while it was read."""


class UsageError(DsyncError, ValueError):
    """The caller asked for something that cannot be done."""

    exit_status = 2


class MessageError(DsyncError):
    """A signature, handshake, state file or delta is damaged or foreign."""

    exit_status = 4


class WrongOldFileError(DsyncError):
    """The old file is not the one that the delta was made for."""

    exit_status = 5


class Malformed(Exception):
    """A decoder's complaint about a field. The reader that knows the file's name reports it."""
