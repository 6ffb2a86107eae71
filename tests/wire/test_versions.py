"""Every message carries its format version, and an answer keeps its request's."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from crafting import records_of, sealed
from user_support import NEW, OLD, attempt
from user_support import dsync as run

import dsync
from dsync.wire import layout
from dsync.wire.versions import FORMATS


def first_pass(version):
    signature = dsync.sign(OLD, passes=2, format=version).data
    delta = dsync.delta(signature, NEW).data
    with pytest.raises(dsync.AnotherPassNeeded) as pending:
        dsync.patch(OLD, delta)
    return signature, delta, pending.value.handshake, pending.value.state


@pytest.mark.parametrize("version", FORMATS)
def test_a_whole_exchange_is_in_the_signatures_version(version):
    *messages, handshake, state = first_pass(version)
    last = dsync.delta(handshake, NEW)
    result = dsync.patch(OLD, last.data, state=state)
    assert result.data == NEW
    found = [dsync.info(each).version for each in (*messages, handshake, state, last.data)]
    assert {*found, last.summary.version, result.summary.version} == {version}


def test_the_lowest_version_that_serves_is_the_default():
    assert dsync.sign(OLD).data == dsync.sign(OLD, format=1).data
    assert dsync.diff(OLD, NEW).data == dsync.diff(OLD, NEW, format=1).data


def test_a_state_does_not_take_an_answer_in_another_version():
    *_, handshake, state = first_pass(1)
    head, *rest = records_of(dsync.delta(handshake, NEW).data)
    with pytest.raises(dsync.MessageError, match="another exchange"):
        dsync.patch(OLD, sealed("delta", [replace(head, version=2), *rest]), state=state)


@pytest.mark.parametrize("kind", [layout.ClosedWindow, layout.DeltaTail])
def test_a_record_is_refused_in_a_version_before_its_own(kind, monkeypatch):
    deltas = {version: dsync.diff(OLD, NEW, format=version).data for version in (1, 2)}
    monkeypatch.setattr(kind, "SINCE", 2)
    assert dsync.patch(OLD, deltas[2]).data == NEW
    with pytest.raises(dsync.MessageError, match=f"format 1 has no frame of type {kind.TAG}"):
        dsync.patch(OLD, deltas[1])


@pytest.mark.parametrize("wrong", [0, FORMATS[-1] + 1, True, "1", 1.0])
def test_an_unknown_version_is_refused(wrong):
    with pytest.raises(dsync.UsageError, match="the format must be from 1 to"):
        dsync.sign(OLD, format=wrong)
    with pytest.raises(dsync.UsageError, match="the format must be from 1 to"):
        dsync.diff(OLD, NEW, format=wrong)


@pytest.mark.parametrize("version", FORMATS)
@pytest.mark.parametrize("command", [["sign", "old"], ["diff", "old", "new"]])
def test_the_commands_write_the_version_that_info_shows(pair: Path, command, version):
    run(*command, "message", "--format", version)
    assert f"format {version}\n".encode() in run("info", "message").out
    assert json.loads(run("info", "message", "--json").out)["version"] == version


def test_a_version_does_not_go_with_rdiffs_options(pair: Path):
    assert "are for --format rdiff" in attempt("sign", "old", "--format", 1, "-b", 512).error(2)
    assert "expected dsync, 1 or 2" in attempt("diff", "old", "new", "--format", "rdiff").error(2)
    with pytest.raises(dsync.UsageError, match="not both"):
        dsync.sign(OLD, format=1, rdiff=dsync.RdiffOptions())
