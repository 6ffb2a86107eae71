"""Stored messages of every format stay readable. Today's writer need not give the same bytes."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from crafting import records_of, sealed
from golden import refresh
from golden.cases import CASES, FOLDER, Case
from golden.features import EVERYTHING, answers, features
from golden.files import noise
from golden.refresh import record
from plain import reader
from plain.hints import check_hints
from plain.messages import records
from plain.repair import repaired
from plain.signature import check_signature

import dsync
from dsync.base.arrays import padded_copy
from dsync.codes import repair

KINDS = {"signature": "S", "delta": "D", "handshake": "H", "state": "T"}
MOST_PASSES = 12


def each_case(wanted=lambda case: True):
    cases = list(filter(wanted, CASES))
    return pytest.mark.parametrize("case", cases, ids=[case.name for case in cases])


def finished(case: Case, delta: bytes, state: bytes | None) -> bytes:
    """Today's code takes over from a stored point of the exchange."""
    old, new = case.pair
    for _ in range(MOST_PASSES):
        try:
            return dsync.patch(old, delta, state=state).data
        except dsync.AnotherPassNeeded as pending:
            delta, state = dsync.delta(pending.handshake, new).data, pending.state
    raise AssertionError("the exchange does not end")


@each_case()
def test_each_stored_message_leads_to_the_new_file(case: Case) -> None:
    (old, new), messages = case.pair, case.messages
    for name, data in messages.items():
        number, kind = name.split(".")
        summary, state = dsync.info(data), messages.get(f"{number}.state")
        assert (summary.kind, summary.pass_number) == (kind, int(number))
        assert summary.version == case.version
        if kind == "delta" and f"{int(number) + 1}.delta" not in messages:
            assert dsync.patch(old, data, state=state).data == new
        elif kind != "state":
            delta = data if kind == "delta" else dsync.delta(data, new).data
            assert finished(case, delta, state) == new


def test_they_use_all_of_the_format() -> None:
    stored = (data for case in CASES for data in case.messages.values())
    used = {name for data in stored for name in features(records_of(data))}
    for case in CASES:
        requests = (name for name in case.messages if name.endswith(("signature", "handshake")))
        for name in requests:
            delta = case.messages[name.split(".")[0] + ".delta"]
            used.update(answers(records_of(case.messages[name]), records_of(delta)))
    assert used == EVERYTHING
    assert {path.name for path in FOLDER.iterdir()} == {case.name for case in CASES}


def test_refreshing_rewrites_only_the_unreleased_format(tmp_path: Path, monkeypatch) -> None:
    monkeypatch.setattr(refresh, "FOLDER", tmp_path := tmp_path / "messages")
    monkeypatch.setattr(refresh, "LAST_RELEASED_VERSION", 2)
    refresh.main([])
    assert not os.listdir(tmp_path.parent)
    monkeypatch.setattr(refresh, "LAST_RELEASED_VERSION", 1)
    refresh.main([])
    assert {path.name for path in tmp_path.iterdir()} == {c.name for c in CASES if c.version > 1}
    refresh.main(["dense"])
    assert dsync.info((tmp_path / "dense" / "2.delta").read_bytes()).version == 1
    with pytest.raises(SystemExit, match="never rewritten"):
        refresh.main(["dense"])


@each_case()
def test_the_page_gives_the_fields_of_every_record(case: Case) -> None:
    def alike(plain, ours) -> bool:
        if hasattr(plain, "name"):
            values = vars(plain).copy()
            packed = {name: value for name, value in vars(ours).items() if name != "version"}
            named = values.pop("name") == type(ours).__name__ and list(values) == list(packed)
            return named and all(map(alike, values.values(), packed.values()))
        return plain == (list(ours) if isinstance(ours, tuple) else ours)

    for name, data in case.messages.items():
        pairs = zip(records(data, KINDS[name.split(".")[1]]), records_of(data), strict=True)
        assert all(alike(*pair) for pair in pairs)


@each_case(lambda case: (case.sign or {}).get("passes", 1) == 1 and not case.delta_passes)
def test_the_plain_reader_applies_stored_and_fresh_deltas(case: Case) -> None:
    old, new = case.pair
    for delta in {case.messages["1.delta"], record(case)["1.delta"]}:
        assert reader.apply_delta(old, delta) == new


def test_a_stored_delta_needs_its_repair_parity() -> None:
    (case,) = (case for case in CASES if case.name == "repaired")
    head, window, tail = records_of(case.messages["1.delta"])
    with pytest.raises(dsync.AnotherPassNeeded):
        dsync.patch(case.pair[0], sealed("delta", [head, replace(window, parity=b""), tail]))


@pytest.mark.parametrize("wrong_bytes", [1, 90, 999], ids=["few rows", "many rows", "whole"])
def test_the_plain_reader_repairs_by_the_page(wrong_bytes: int) -> None:
    right = noise(999, 1)
    parity = repair.encode(padded_copy(right), len(right), wrong_bytes, 1, seed=5)
    assert repaired(right[:-wrong_bytes] + noise(wrong_bytes, 2), parity, seed=5) == right


@each_case(lambda case: case.sign is not None)
def test_a_signature_is_what_the_page_says(case: Case) -> None:
    check_signature(case.messages["1.signature"], case.pair[0])


@pytest.mark.parametrize("size", [1, 31, 1297, 20_011, 70_001])
@pytest.mark.parametrize(
    "options", [{}, {"passes": 2, "seed": 7}, {"passes": 2, "format": 1}, {"edits": 9}], ids=str
)
def test_a_fresh_signature_is_what_the_page_says(size: int, options: dict[str, int]) -> None:
    old = noise(size, 1)
    check_signature(dsync.sign(old, **options).data, old)


@pytest.mark.parametrize("name", ["hints-added", "hints-dropped", "hints-bits"])
def test_stored_hints_are_what_the_page_says(name: str) -> None:
    (case,) = (case for case in CASES if case.name == name)
    check_hints(case.messages["1.delta"], *case.pair)


def test_the_plain_reader_imports_nothing_from_dsync() -> None:
    code = "import sys, plain.reader, plain.words; sys.exit('dsync' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[1], check=True)
