"""What to do about each fault in a `sync`, whose user never sees a signature or a delta."""

import re

from dsync.base.errors import WaysOut
from dsync.base.faults import Fault

_AGAIN = "run sync again"
_AT_REST = f"{_AGAIN} when it is at rest"
_SPOILED = f"{_AGAIN}, and check the link if this recurs"

WAYS_OUT: WaysOut = {
    Fault.UNSTEADY_FILE: _AT_REST,
    Fault.WRONG_OLD_FILE: _AT_REST,
    Fault.CHANGED_NEW_FILE: _AT_REST,
    Fault.OUTPUT_EXISTS: f"it appeared meanwhile and was left alone, so {_AGAIN} to replace it",
    Fault.ENDLESS_EXCHANGE: _AGAIN,
    Fault.OTHER_EXCHANGE: _AGAIN,
    Fault.OVER_MAX_SIZE: "unlike rsync's, that limit is on all files together",
    Fault.JOURNAL_NOT_PLACED: "name a path on another disk of that machine as the journal",
    Fault.SPOILED_STATE: _AGAIN,
    Fault.SPOILED_MESSAGE: _SPOILED,
    Fault.TRAILING_BYTES: _SPOILED,
    Fault.JOINED_MESSAGES: _SPOILED,
}

# A peer of release 0.1.0 ends its errors with the way out for files, even in a sync.
_ENDINGS_OF_LINK_1 = {
    r"; sign it again and make a new delta$": f"; {_AT_REST}",
    r"; (start again( with 'sign')?|run 'delta' on the handshake .*)$": f"; {_AGAIN}",
    r"; (copy it again|'head -c \d+' drops them|write each to its own file, .*)$": f"; {_SPOILED}",
    r" the --max-size of (\d+) \(in Python, max_size\)$": r" the limit of \1",
}


def reworded(text: str) -> str:
    """The error that a peer on link 1 reported, with a way out that fits `sync`."""
    for ending, better in _ENDINGS_OF_LINK_1.items():
        text = re.sub(ending, better, text)
    return text
