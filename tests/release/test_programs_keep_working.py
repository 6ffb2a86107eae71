"""The first promise: a program written against a release works with every later one."""

import json
from pathlib import Path

from release.programs import MAIN
from user_support import NEW, OLD

# In order, since each leaves files for the next. Together they end in every exit status.
SESSION = [
    "sign old sig",
    "delta sig new delta",
    "patch old delta rebuilt",
    "info sig",
    "info delta",
    "diff old new exact",
    "sign old sig1 --passes 2",
    "delta sig1 new delta1",
    "patch old delta1 copy",
    "info copy.handshake",
    "info copy.handshake.state",
    "delta copy.handshake new delta2",
    "patch old delta2 copy",
    "sign old few --edits 1",
    "delta few new advised",
    "sync new synced",
    "sync new synced",
    "sign old sig",
    "sign missing other",
    "sign old other --passes 0",
    "patch old delta2 other",
    "patch old sig other",
    "patch old delta other --max-size 1",
    "patch new delta other",
]


def shape(value, prefix=""):
    """The JSON keys at every depth, each with its value's type."""
    for key, each in value.items():
        yield f"{prefix}{key}: {type(each).__name__}"
        yield from shape(each, f"{prefix}{key}.") if isinstance(each, dict) else ()


def test_names_arguments_and_flags_remain(release):
    promised, offered = (set(json.loads(each.script("surface.py"))) for each in (release, MAIN))
    assert "dsync sign has --format rdiff" in promised
    assert "patch takes max_size, by name, default None" in promised
    assert promised - offered == set()


def test_exit_statuses_and_json_keys_remain(release, tmp_path, monkeypatch):
    def session(program, name):
        (tmp_path / name).mkdir()
        monkeypatch.chdir(tmp_path / name)
        for file, data in (("old", OLD), ("new", NEW), ("synced", OLD)):
            Path(file).write_bytes(data)
        return [program.figures(*line.split()) for line in SESSION]

    before, now = session(release, "release"), session(MAIN, "main")
    assert {status for status, _ in before} == {0, 1, 2, 3, 4, 5}
    for line, (promised, keys), (status, found) in zip(SESSION, before, now, strict=True):
        assert (line, status) == (line, promised)
        assert (line, set(shape(keys)) - set(shape(found))) == (line, set())
        assert bool(keys) == (status in (0, 3))
