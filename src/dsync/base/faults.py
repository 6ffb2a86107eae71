"""The causes of failure for which the way out depends on who called.

"Copy it again" helps after `patch` and misleads after `sync`, and a flag has another name in
Python. So an error states its cause and names a fault, and the caller looks up the way out.
"""

from enum import Enum, auto


class Fault(Enum):
    """A comment names the facts that come with the fault."""

    UNSTEADY_FILE = auto()
    WRONG_OLD_FILE = auto()
    WRONG_OLD_FILE_OR_DELTA = auto()
    CHANGED_NEW_FILE = auto()
    ENDLESS_EXCHANGE = auto()
    OVER_MAX_SIZE = auto()

    SPOILED_MESSAGE = auto()
    SPOILED_RDIFF_MESSAGE = auto()
    SPOILED_STATE = auto()
    UTF_16_MESSAGE = auto()
    TRAILING_BYTES = auto()  # end: where the sound message ends
    JOINED_MESSAGES = auto()
    NEWER_FORMAT = auto()
    MISPLACED_FILE = auto()
    MISPLACED_HANDSHAKE = auto()
    MISPLACED_STATE = auto()

    OTHER_EXCHANGE = auto()
    STATE_NOT_GIVEN = auto()
    STATE_FILE_MISSING = auto()  # handshakes: the names of those whose states lie beside it
    HANDSHAKE_NAME_IN_USE = auto()
    HANDSHAKE_NAME_TAKEN = auto()

    OUTPUT_EXISTS = auto()
    OUTPUT_IS_DATA = auto()  # kind: the message that was to be written
    OUTPUT_IS_DEVICE = auto()
    OUTPUT_IS_OLD_FOLDER = auto()
    JOURNAL_NOT_PLACED = auto()
