"""What to do about each fault, for those who move the messages themselves."""

import shlex
from collections.abc import Callable, Sequence
from typing import NamedTuple

from dsync.base.errors import WaysOut
from dsync.base.faults import Fault

MOST_HANDSHAKES_NAMED = 3
AT_REST = "try again when it is at rest"
SWAPPED = "check the order of the arguments"
TO_FILE = "make it again with the output file as an argument"
_START_AGAIN = "start again with 'sign'"


class Spelling(NamedTuple):
    """How a caller writes the options that a way out names."""

    force: str
    max_size: str
    journal: str
    handshake: str
    with_handshake: Callable[[str], str]


IN_PYTHON = Spelling(
    "force=True", "max_size", "journal", "handshake", lambda name: f"handshake={name!r}"
)
IN_A_SHELL = Spelling(
    "-f", "--max-size", "--journal", "--handshake", lambda name: f"--handshake {shlex.quote(name)}"
)


def ways_out(spelling: Spelling) -> WaysOut:
    force, max_size, journal, handshake, with_handshake = spelling

    def find_state(handshakes: Sequence[str]) -> str:
        way_out = f"give the same {handshake} as in the last pass, or sign again"
        if not handshakes:
            return way_out
        tries = " or ".join(map(with_handshake, handshakes[:MOST_HANDSHAKES_NAMED]))
        more = ", among others" if len(handshakes) > MOST_HANDSHAKES_NAMED else ""
        return f"{way_out}; there is a state file for {tries}{more}"

    return {
        Fault.UNSTEADY_FILE: AT_REST,
        Fault.WRONG_OLD_FILE: "sign it again and make a new delta",
        Fault.WRONG_OLD_FILE_OR_DELTA: "check the old file, or copy the delta again",
        Fault.CHANGED_NEW_FILE: _START_AGAIN,
        Fault.ENDLESS_EXCHANGE: _START_AGAIN,
        Fault.OVER_MAX_SIZE: f"raise {max_size} if you expect that",
        Fault.SPOILED_MESSAGE: "copy it again",
        Fault.SPOILED_RDIFF_MESSAGE: "copy it again, in binary mode",
        # A state file never travels, so there is no other copy of it.
        Fault.SPOILED_STATE: _START_AGAIN,
        Fault.UTF_16_MESSAGE: TO_FILE,
        Fault.TRAILING_BYTES: lambda end: f"'head -c {end}' drops them",
        Fault.JOINED_MESSAGES: "write each to its own file, not with '>>'",
        Fault.NEWER_FORMAT: "upgrade dsync to read it",
        Fault.MISPLACED_FILE: SWAPPED,
        Fault.MISPLACED_HANDSHAKE: "the sender answers it with 'delta'",
        Fault.MISPLACED_STATE: "it stays with the receiver, and only the handshake travels",
        Fault.OTHER_EXCHANGE: "run 'delta' on the handshake that was written with it",
        Fault.STATE_NOT_GIVEN: (
            "give the `state` of the last pass's AnotherPassNeeded, or sign again"
        ),
        Fault.STATE_FILE_MISSING: find_state,
        Fault.HANDSHAKE_NAME_IN_USE: f"give {handshake} another name",
        Fault.HANDSHAKE_NAME_TAKEN: f"move it, or give {handshake} another name",
        Fault.OUTPUT_EXISTS: f"use {force} to replace it",
        Fault.OUTPUT_IS_DATA: lambda kind: (
            f"name another file for the {kind}, or use {force} to overwrite this one"
        ),
        Fault.OUTPUT_IS_DEVICE: f"use {force} to overwrite it",
        Fault.OUTPUT_IS_OLD_FOLDER: f"use {force} to update it in place",
        Fault.JOURNAL_NOT_PLACED: f"give {journal} a path on another disk",
    }
