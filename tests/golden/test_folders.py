"""Stored messages for folders stay readable, and are what their page says."""

import os

import pytest
from folder_crafting import opened
from folder_support import KINDS
from golden import folders
from offline_support import in_full
from plain.folders import apply_folder_delta

import dsync
from dsync.folders.deltas.manifests import Fate


def plainly(tree: dict) -> dict:
    return {
        os.fsencode(path) * (path != "."): (
            KINDS[entry.kind] | (entry.mode or 0o777),
            entry.time,
            os.fsencode(entry.data or b""),
        )
        for path, entry in tree.items()
    }


@pytest.mark.parametrize("name", folders.stored())
def test_each_stored_message_leads_to_the_new_folder(name, tmp_path):
    (old, new), messages = folders.lay_out(tmp_path), folders.stored()
    data, state = messages[name], messages["second.state"] if name.startswith("second") else None
    assert dsync.info(data).kind == name.split(".")[1]
    delta = messages["second.delta"] if name.endswith("state") else data
    if name.endswith(("signature", "handshake")):
        delta = dsync.delta(data, new).data
    try:
        dsync.patch(old, delta, tmp_path / "out", state=state)
    except dsync.AnotherPassNeeded as pending:
        delta = dsync.delta(pending.handshake, new).data
        dsync.patch(old, delta, tmp_path / "out", state=pending.state)
    assert in_full(tmp_path / "out") == in_full(new)


def test_the_stored_manifest_uses_all_of_the_format():
    manifest = opened(folders.stored()["diff.delta"])[0].manifest
    assert manifest.moves and {step.fate for step in manifest.steps} == set(Fate)


@pytest.mark.parametrize("name", ["one.delta", "diff.delta"])
def test_the_plain_reader_applies_stored_and_fresh_deltas(name):
    for delta in {folders.stored()[name], folders.record()[name]}:
        assert apply_folder_delta(plainly(folders.OLD), delta) == plainly(folders.NEW)
