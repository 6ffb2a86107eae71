"""The parts of the benchmarks that published figures rest on. Nothing here is timed."""

import shlex
import subprocess
import sys

import pytest

from benchmarks import pairs, peers, sizes
from benchmarks.__main__ import main
from benchmarks.exchanges import MODES, Link, exchange
from benchmarks.generators import edited, noise
from benchmarks.processes import Failed, require_same, run
from benchmarks.reports import Report


def test_every_pair_has_stored_figures_and_a_target():
    stored = peers.stored()
    assert list(stored) == list(pairs.PAIRS)
    for name, others in stored.items():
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
