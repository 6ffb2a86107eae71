"""The parts of the benchmarks that published figures rest on. Nothing here is timed."""

import os
import shlex
import shutil
import subprocess
import sys
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from random import Random

import pytest

from benchmarks import (
    archives,
    crowds,
    databases,
    every_mode,
    folders,
    in_place,
    library,
    packed,
    pairs,
    peers,
    processes,
    reliability,
    replicas,
    sizes,
    slices,
    trees,
)
from benchmarks.__main__ import main
from benchmarks.exchanges import MODES, Link, copy, exchange
from benchmarks.generators import edited, noise, text
from benchmarks.processes import Failed, require_same, run
from benchmarks.reports import Report
from benchmarks.settings import Settings

needs_rsync = pytest.mark.skipif(not shutil.which("rsync"), reason="rsync is not installed")


def test_every_pair_has_stored_figures_and_a_target():
    stored = peers.stored()
    assert list(stored) == list(peers.stored(every_mode.RELEASED)) == list(pairs.ALL_PAIRS)
    for name in pairs.PAIRS:
        others = stored[name]
        assert all(0 < sizes.most_bytes(mode, name, others) < 2 * others["new"] for mode in MODES)


def test_generated_pairs_are_those_that_the_stored_figures_are_for():
    old, new = pairs.PAIRS["bytes-100"]()
    assert (len(old), len(new)) == (32 << 20, peers.stored()["bytes-100"]["new"])


def test_a_report_prints_its_table_and_its_misses():
    report = Report("Title", ["Pair", "bytes", "ratio"], [["a", 1234, 0.5], ["b", None, 1234.5]])
    report.hold("b", 2, most=2)
    report.state("Mean", 0.25, most=0.2)
    assert report.markdown() == (
        "### Title\n\n| Pair | bytes | ratio |\n|---|--:|--:|\n"
        "| a | 1,234 | 0.500 |\n| b |  | 1,234 |\n\n"
        "- Mean: 0.250 (target: at most 0.200).\n- **Missed:** Mean is 0.250, over 0.200.\n"
    )


def test_the_relay_carries_and_counts_every_byte(tmp_path):
    link, data = Link(tmp_path / "counts", 10**8, 0.002), noise(200_000, 1)
    command = [*shlex.split(link.shell), "far", "cat; printf end; exit 7"]
    done = subprocess.run(command, input=data, capture_output=True)
    assert (done.returncode, done.stdout) == (7, data + b"end")
    assert link.carried() == [200_000, 200_003]


@pytest.mark.parametrize("mode", MODES)
def test_an_exchange_counts_messages_smaller_than_the_file(mode, tmp_path):
    pair = pairs.write(tmp_path / "pair", edited(noise(100_000, 1), 5, 8, seed=1))
    messages = exchange(mode, pair, tmp_path)
    assert all(messages)
    assert sum(messages) < 20_000


def test_a_wrong_file_or_a_failed_program_is_no_measurement(tmp_path):
    pairs.write(tmp_path, (b"a", b"b"))
    with pytest.raises(Failed, match="did not rebuild"):
        require_same(tmp_path / "new", tmp_path / "old", "tool")
    with pytest.raises(Failed, match="exited 1: why"):
        run(sys.executable, "-c", "raise SystemExit('why')")
    with pytest.raises(Failed, match="not installed"):
        run(tmp_path / "absent")


def test_the_command_builds_only_the_pairs_that_are_named(tmp_path, capsys):
    assert main(["pairs", "--only", "bits-f", "--pairs", str(tmp_path)]) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["bits-flips"]
    assert "| bits-flips | 1,048,576 | 1,048,576 |" in capsys.readouterr().out


def test_a_pair_whose_tools_are_missing_names_them_and_stops_no_other(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(processes, "SEARCH_PATH", str(tmp_path))
    monkeypatch.setattr("benchmarks.releases.WHEELS", tmp_path / "downloads")
    assert main(["pairs", "--only", "pg", "go", "ext4", "bits-f", "--pairs", str(tmp_path)]) == 1
    printed = capsys.readouterr().out
    for said in ("initdb, pg_ctl, psql (from PostgreSQL)", ": npm;", "mke2fs, debugfs", "| bits-f"):
        assert said in printed


@pytest.mark.parametrize(
    ("worse", "broken"),
    [
        ({}, set()),
        ({"one-pass": 120_000}, {("one-pass", "release 0.1.0")}),
        ({"live": 36_000}, {("live", "its ceiling")}),
        ({"one-pass": 28_000}, {("two-pass", "one pass")}),
        ({"two-pass": 20_000}, {("live", "fewer passes")}),
        ({"two-pass": 50_000}, {("two-pass", "rsync tuned")}),
        ({"live": 1500}, {("diff", "the signed modes")}),
    ],
)
def test_each_limit_catches_the_mode_that_breaks_it(worse, broken):
    released = dict(zip(MODES, (100_000, 90_000, 90_000, 2000), strict=True))
    totals = dict(zip(MODES, (100_000, 40_000, 30_000, 2000), strict=True)) | worse
    limits = every_mode.limits("sqlite-live", totals, {"rsync tuned": 45_000}, released)
    assert {(mode, why) for mode, most, why in limits if totals[mode] > most} == broken


def test_the_means_leave_out_bit_pairs_and_have_targets_only_when_whole():
    stored = {name: {"rsync -z": 400, "rsync tuned": 200} for name in pairs.ALL_PAIRS}
    measured = {name: dict.fromkeys(MODES, 100) for name in pairs.ALL_PAIRS}
    measured["bits-flips"] = dict.fromkeys(MODES, 10**9)
    whole, part = Report("", []), Report("", [])
    every_mode.add_means(whole, measured, stored)
    every_mode.add_means(part, {"csv": measured["csv"]}, stored)
    assert [row[-1] for row in whole.rows] == pytest.approx([0.25, 0.5])
    assert (len(whole.misses), len(part.misses)) == (2, 0)


@pytest.mark.parametrize("change", slices.CHANGES)
def test_every_change_to_a_slice_is_seeded_and_changes_it(change):
    data, make = text(50_001, 1), slices.CHANGES[change]
    for seed in range(10):
        assert data != make(data, Random(seed), seed) == make(data, Random(seed), seed)


def test_slices_come_from_the_pair_with_every_kind_of_change(tmp_path):
    whole = text(60_000, 1)
    pairs.write(tmp_path, (whole, text(100, 2)))
    drawn = [slices.sliced(tmp_path, seed, 20_000) for seed in range(100)]
    assert all(old in whole and 0 < len(old) <= 20_000 for _, (old, _) in drawn)
    for change in (*slices.CHANGES, "its own changes"):
        assert any(change in kind for kind, _ in drawn)


def test_trials_vary_their_options_and_mostly_take_the_default_format():
    drawn = [reliability.Trial("slices", seed).options() for seed in range(800)]
    assert {options["passes"] for options in drawn} == {1, 2, 3, 6, 16}
    assert 600 < sum(options["level"] == 1 for options in drawn) < 800
    assert 70 < sum("version" in options for options in drawn) < 130


@pytest.fixture
def settings(tmp_path):
    """With a small stand-in for the first pair that slices come from."""
    pairs.write(tmp_path / slices.source(0), edited(text(20_000, 1), 5, 8, seed=1))
    places = dict.fromkeys(("pairs", "work", "disk", "figures"), tmp_path)
    return Settings(**places, only=(slices.source(0),), scale=0.001)


def test_the_reliability_run_counts_the_exchanges_of_its_processes(settings, monkeypatch):
    monkeypatch.setattr(reliability, "EXCHANGES", {"slices": 1})
    monkeypatch.setattr(reliability, "usable_threads", lambda: 1)
    (report,) = reliability.run(settings)
    assert (report.rows[-1], report.misses) == (["all", 2, 0, 0, 0], [])


def test_trouble_is_named_so_that_it_can_be_replayed(settings, monkeypatch, capsys):
    calls = []

    def wrong(*files, **options):
        calls.append((files, options))
        return library.Outcome(b"wrong", 1, 0)

    monkeypatch.setattr(reliability, "exchange", wrong)
    count, note = reliability._attempt(settings, reliability.Trial("slices", 0))
    assert count == "wrong files"
    assert note.startswith(f"`slices:0` ({slices.source(0)} from byte ")
    folders = ["--pairs", str(settings.pairs), "--work", str(settings.work)]
    assert main(["reliability", "--replay", "slices:0", *folders]) == 1
    assert "**Missed:** a wrong file." in capsys.readouterr().out
    assert calls[0] == calls[1]


def test_every_folder_pair_has_stored_figures_and_a_target():
    stored, joined = peers.stored(folders.STORE), peers.stored(folders.JOINED)
    assert list(stored) == list(joined) == list(trees.FOLDER_PAIRS)
    for name, others in stored.items():
        most = [folders.most_bytes(mode, others, joined[name]) for mode in MODES]
        assert others["rsync tuned"] >= most[0] >= most[1] >= most[2] > 0 < most[3]


def test_generated_folders_are_those_that_the_stored_figures_are_for():
    old, new = trees.sorted_photos()
    facts = [
        (path, file.data[:400], len(file.data), file.time) for path, file in (old | new).items()
    ]
    assert (
        sha256(repr([*facts, *trees.labels(50, seed=31)]).encode()).hexdigest()[:16]
        == "74a14d5e4e38beab"
    )


@pytest.fixture
def folder_pair(tmp_path):
    """A small stand-in for `days-work`."""
    old = dict(trees.labels(60, seed=1))
    return trees.write(tmp_path / "days-work", (old, trees.worked_on(old, 3, seed=1)))


@needs_rsync
@pytest.mark.parametrize("mode", MODES)
def test_the_folder_table_has_the_modes_that_are_named(mode, folder_pair, settings):
    (report,) = folders.run(replace(settings, only=(folder_pair.name,), modes=(mode,)))
    assert [len(row) for row in report.rows] == [len(report.header)] * 3, report.misses
    assert 0 < report.rows[0][-1] < 10_000


@needs_rsync
@pytest.mark.parametrize("flaw", ["contents", "mode", "time", "extra file"])
def test_a_wrong_folder_is_no_measurement(flaw, folder_pair):
    new, out = folder_pair / "new", folder_pair / "out"
    copy(new, out)
    require_same(new, out, "tool")
    path = next(out.rglob("*.txt"))
    time = path.stat().st_mtime
    if flaw == "contents":
        path.write_bytes(path.read_bytes()[::-1])
    elif flaw == "mode":
        path.chmod(0o711)
    elif flaw == "extra file":
        (out / "extra").touch()
    os.utime(path, (time, time + (flaw == "time")))
    with pytest.raises(Failed, match="did not rebuild the new folder"):
        require_same(new, out, "tool")


def test_the_folder_means_have_targets_only_when_whole():
    stored = {name: {"rsync -az": 2000, "rsync tuned": 1000} for name in trees.FOLDER_PAIRS}
    measured = {name: dict.fromkeys(MODES, 100) for name in trees.FOLDER_PAIRS}
    whole, part = Report("", []), Report("", [])
    folders.add_means(whole, measured, stored)
    folders.add_means(part, {"days-work": measured["days-work"]}, stored)
    assert [row[-1] for row in whole.rows] == pytest.approx([0.05, 0.1])
    assert (len(whole.misses), len(part.misses)) == (2, 0)


@needs_rsync
def test_crowds_hold_memory_and_time_to_their_targets(settings, monkeypatch):
    def measure(*command):
        run(*command)
        count = len(list(Path(command[-2]).rglob("*.txt")))
        return processes.Usage(seconds=count**2, cpu_seconds=0, peak_mib=count * 100)

    monkeypatch.setattr(crowds, "measure", measure)
    monkeypatch.setattr(os, "sync", lambda: None)
    (report,) = crowds.run(replace(settings, scale=0.00002, runs=1))
    assert [row[0] for row in report.rows] == [2] * 3 + [20] * 3
    assert [" memory " in miss for miss in report.misses] == [True] * 3 + [False] * 3


@needs_rsync
def test_each_tool_brings_a_replica_up_to_date(settings, monkeypatch):
    monkeypatch.setattr(databases, "airports", lambda: [["code", "other", "name"]] * 2)
    monkeypatch.setattr(replicas, "UPDATES", (1000,))
    (report,) = replicas.run(replace(settings, scale=0.002, runs=1))
    [(updates, *figures)] = report.rows
    assert updates == 2 and len(figures) == 2 * len(replicas.TOOLS) and all(figures)


@needs_rsync
def test_an_update_in_place_is_held_to_its_writes_and_its_room(settings, monkeypatch):
    edits, shift, *_ = in_place.CHANGES
    strict = shift._replace(most_written_bytes=4 << 20, most_room_bytes=0)
    monkeypatch.setattr(in_place, "CHANGES", (edits, strict))
    patches, syncs = in_place.run(replace(settings, scale=1 / 256, runs=1))
    assert patches.rows[0][1] > in_place.EDITS * 4096
    assert [miss.startswith(shift.name) for miss in patches.misses] == [True, True]
    _, their_bytes, our_bytes, *_ = syncs.rows[1]
    assert their_bytes > 4 << 20 > 20 * our_bytes


@needs_rsync
def test_an_archive_is_held_to_the_cost_of_its_contents(settings, monkeypatch):
    pair = packed.through(edited(text(200_000, 1), 3, 8, seed=1), "gzip", "-n")
    pairs.write(settings.pairs / "zipped-gnu", pair)
    monkeypatch.setattr(archives, "MODES", ["diff"])
    monkeypatch.setattr(archives, "most_bytes", lambda name, size, plain_cost: plain_cost)
    (report,) = archives.run(replace(settings, only=("zipped-gnu",)))
    (_, _, theirs, ours), (*_, plain) = report.rows
    assert plain < ours < plain + 300 < theirs and len(report.misses) == 1


def test_a_link_that_drops_takes_several_runs(settings, monkeypatch):
    monkeypatch.setattr(in_place, "RESUMING", in_place.RESUMING[:1])
    monkeypatch.setattr(in_place, "NEW_BYTES", 4 * in_place.MB)
    (report,) = in_place.run_drops(replace(settings, scale=1))
    assert report.rows == [["--partial", 2]] and not report.misses
