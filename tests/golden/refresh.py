"""Writes golden messages: `PYTHONPATH=tests .venv/bin/python -m golden.refresh [CASE ...]`.

Name the new case when adding one. Rewrite the others only for a change to the format that has not
been released, since they are the proof that old messages stay readable.
"""

import shutil
import sys
from contextlib import ExitStack
from dataclasses import replace
from itertools import count
from unittest.mock import patch

from golden.cases import CASES, FOLDER, Case, Messages

import dsync
from dsync.base.job import DEFAULT_LEVEL, Job, Memory
from dsync.matching.probes import NO_READING
from dsync.protocol.planning.options import SignOptions
from dsync.protocol.receiver.signer import sign

_PROBE = "dsync.protocol.sender.first_answer.FirstAnswer._probe"
# Each replaces a choice that the format leaves to the writer.
STEERING = {
    "small-windows": ("dsync.protocol.windows.split.__defaults__", (8192,)),
    "no-rows": ("dsync.codes.repair.choose_cut", lambda *_: None),
    "no-parity": ("dsync.matching.doubt.Doubt.worst_case", lambda *_: (0, 0)),
    "narrow": ("dsync.protocol.planning.planner.Damage.width", lambda *_: 9),
    "no-levels": ("dsync.protocol.planning.planner._cells", lambda *_: 1 << 19),
    "many-changes": ("dsync.wire.changes._MOST_MODELLED", 0),
    "slips": (_PROBE, lambda *_: replace(NO_READING, rate=0.003, slips=True)),
    "flips": (_PROBE, lambda *_: replace(NO_READING, rate=0.02, flips=True)),
    "dense": ("dsync.protocol.planning.dense_choice.cost_bytes", lambda *_: 0),
}


def record(case: Case) -> Messages:
    steer = case.steer.split()
    level = 1 if "quick" in steer else DEFAULT_LEVEL
    with ExitStack() as stack:
        for name in set(steer) - {"quick"}:
            stack.enter_context(patch(*STEERING[name]))
        if case.sign is None:
            return {"1.delta": dsync.diff(*case.pair, level=level).data}
        return _exchange(*case.pair, SignOptions(**case.sign), level)


def _exchange(old: bytes, new: bytes, options: SignOptions, level: int) -> Messages:
    signature = bytearray()
    sign(Memory(old), signature.extend, options, Job())
    request, state = bytes(signature), None
    messages = {"1.signature": request}
    for number in count(1):
        delta = messages[f"{number}.delta"] = dsync.delta(request, new, level=level).data
        try:
            assert dsync.patch(old, delta, state=state).data == new
            break
        except dsync.AnotherPassNeeded as pending:
            request = messages[f"{number + 1}.handshake"] = pending.handshake
            state = messages[f"{number + 1}.state"] = pending.state
    return messages


def main(names: list[str]) -> None:
    by_name = {case.name: case for case in CASES}
    for name in names or by_name:
        messages, folder = record(by_name[name]), FOLDER / name
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        for file, data in messages.items():
            (folder / file).write_bytes(data)


if __name__ == "__main__":
    main(sys.argv[1:])
