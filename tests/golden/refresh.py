"""Writes golden messages: `PYTHONPATH=tests .venv/bin/python -m golden.refresh [CASE ...]`.

Without names it rewrites the cases of the format that has not been released. The stored messages
of a released one are the proof that old messages stay readable, so it refuses to replace them.
"""

import shutil
import sys
from itertools import count
from pathlib import Path

from golden import archives, folders, journals
from golden.cases import CASES, FOLDER, Case, Messages
from golden.steering import steered

import dsync
from dsync.base.job import DEFAULT_LEVEL, Job, Memory
from dsync.protocol.planning.options import SignOptions
from dsync.protocol.receiver.signer import sign
from dsync.wire.covers import Cover

LAST_RELEASED_VERSION = 2


def record(case: Case) -> Messages:
    steer = set(case.steer.split())
    level = 1 if "quick" in steer else DEFAULT_LEVEL
    with steered(*steer - {"quick"}):
        if case.sign is None:
            return {"1.delta": dsync.diff(*case.pair, level=level, format=case.version).data}
        return _exchange(case, level)


def _exchange(case: Case, level: int) -> Messages:
    (old, new), signature = case.pair, bytearray()
    sign(Memory(old), signature.extend, SignOptions(**case.sign, version=case.version), Job())
    request, state = bytes(signature), None
    messages = {"1.signature": request}
    for number in count(1):
        delta = dsync.delta(request, new, level=level, passes=case.delta_passes).data
        messages[f"{number}.delta"] = delta
        try:
            assert dsync.patch(old, delta, state=state).data == new
            break
        except dsync.AnotherPassNeeded as pending:
            request = messages[f"{number + 1}.handshake"] = pending.handshake
            state = messages[f"{number + 1}.state"] = pending.state
    return messages


def main(names: list[str]) -> None:
    by_name = {case.name: case for case in CASES}
    unreleased = [case.name for case in CASES if case.version > LAST_RELEASED_VERSION]
    for name in names:
        if name not in unreleased and (FOLDER / name).exists():
            sys.exit(f"{name} is of a released format, and is never rewritten")
    for name in names or unreleased:
        _store(record(by_name[name]), FOLDER / name)
    if not names and Cover.SINCE > LAST_RELEASED_VERSION:
        _store(folders.record(), FOLDER.with_name(folders.STORE.name))
        _store(journals.record(), FOLDER.with_name(journals.STORE.name))
        _store(archives.record(), FOLDER.with_name(archives.STORE.name))


def _store(messages: Messages, folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    for file, data in messages.items():
        (folder / file).write_bytes(data)


if __name__ == "__main__":
    main(sys.argv[1:])
