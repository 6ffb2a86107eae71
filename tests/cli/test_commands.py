"""One pass through the commands: files, streams, terminals and reports."""

import gzip
import json
import os
import re
import sys
from pathlib import Path

import pytest
from user_support import NEW, OLD, attempt, dsync, listing

from benchmarks.generators import bit_deletions, edited, noise
from dsync.cli.running import run

pytestmark = pytest.mark.usefixtures("pair")

AWKWARD_NAMES = [
    "a b",
    "-dash",
    "[bold red]x",
    "[link=y]",
    ":smile:",
    "é€",
    "a\nb\x1b[31m",
    "\udcff",
]


def exchange() -> None:
    dsync("sign", "old", "sig")
    dsync("delta", "sig", "new", "delta")


def test_files_in_silence() -> None:
    lines = ["sign old sig", "delta sig new delta", "patch old delta out", "info -q delta"]
    assert {(done.out, done.err) for done in (dsync(*line.split()) for line in lines)} == {
        (b"", "")
    }
    assert Path("out").read_bytes() == NEW
    assert listing() == {"old", "new", "sig", "delta", "out"}


def test_streams_give_the_same_bytes_as_files() -> None:
    exchange()
    sig, delta = Path("sig").read_bytes(), Path("delta").read_bytes()
    assert dsync("signature", stdin=OLD).out == sig
    assert dsync("sign", "-", "-", "--input-size", "300kB", stdin=OLD).out == sig
    assert dsync("delta", "-", "new", stdin=sig).out == delta
    assert dsync("delta", "sig", stdin=NEW).out == delta
    assert dsync("patch", "old", stdin=delta).out == NEW
    assert dsync("patch", "-", "delta", stdin=OLD).out == NEW
    assert dsync("patch", "old", stdin=dsync("diff", "old", "-", stdin=NEW).out).out == NEW


def test_a_wrong_input_size_is_an_error() -> None:
    assert "300,000" in attempt("sign", "old", "sig", "--input-size", "1M").error(1)
    assert "sig" not in listing()


def test_options_reach_the_engine() -> None:
    def signature(*options: object) -> bytes:
        return dsync("sign", "old", *options).out

    assert 1500 < len(signature("--size", "2k")) <= 2048
    assert len(signature("--edits", "10")) < len(signature("--edits", "1k"))
    assert signature("--seed", "1") != signature("--seed", "0") == signature("--threads", "1")


def test_on_a_terminal_outputs_are_named_after_their_inputs() -> None:
    for line, name in [
        ("sign old", "old.sig"),
        ("delta old.sig new", "new.delta"),
        ("patch old new.delta", "old.new"),
        ("diff new old", "old.delta"),
    ]:
        outcome = dsync(*line.split(), terminal="in out")
        assert (outcome.out, outcome.err) == (b"", f"dsync: wrote {name}\n")
    assert Path("old.new").read_bytes() == NEW
    assert "-f" in attempt("sign", "old", terminal="out").error(1)


def test_a_terminal_gets_no_binary_unless_forced() -> None:
    assert "terminal" in attempt("sign", stdin=OLD, terminal="out").error(2)
    assert "terminal" in attempt("sign", "old", "-", terminal="out").error(2)
    assert dsync("sign", "old", "-", "-f", terminal="out").out == dsync("sign", "old").out


@pytest.mark.parametrize("line", ["sign", "delta old", "patch old", "info", "serve", "sync - x"])
def test_nothing_waits_for_a_file_to_be_typed(line: str) -> None:
    assert re.search("is missing|not by hand", attempt(*line.split(), terminal="in").error(2))


@pytest.mark.parametrize("line", ["sign old", "delta sig new", "patch old delta", "diff old new"])
def test_an_existing_output_needs_force(line: str) -> None:
    exchange()
    Path("out").write_bytes(b"precious")
    assert "out already exists" in attempt(*line.split(), "out").error(1)
    assert Path("out").read_bytes() == b"precious"
    dsync(*line.split(), "out", "-f")
    assert Path("out").read_bytes() == dsync(*line.split()).out
    dsync(*line.split(), os.devnull)


@pytest.mark.parametrize(
    "line", ["sign old old", "delta sig new new", "diff old new old", "diff old new new"]
)
def test_a_message_never_replaces_the_file_that_it_describes(line: str) -> None:
    exchange()
    assert "would destroy" in attempt(*line.split(), "-f").error(2)
    assert (Path("old").read_bytes(), Path("new").read_bytes()) == (OLD, NEW)


def test_patching_in_place_through_a_link() -> None:
    exchange()
    Path("link").symlink_to("old")
    Path("old").chmod(0o751)
    assert "-f" in attempt("patch", "old", "delta", "link").error(1)
    dsync("patch", "old", "delta", "link", "-f")
    assert Path("link").is_symlink()
    assert (Path("old").read_bytes(), Path("old").stat().st_mode & 0o777) == (NEW, 0o751)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"", b""),
        (b"", b"x"),
        (b"x", b""),
        (b"x", b"y"),
        (OLD[:4095], OLD[:4097]),
        (OLD[:4096], OLD[:4095] + b"!"),
        (gzip.compress(OLD[:5000], mtime=0), gzip.compress(NEW[:5000], mtime=1)),
    ],
    ids=lambda data: str(len(data)),
)
def test_awkward_files_with_their_statistics(old: bytes, new: bytes) -> None:
    Path("old").write_bytes(old)
    Path("new").write_bytes(new)
    dsync("sign", "old", "sig", "--stats")
    for delta in (dsync("delta", "sig", "new", "-s").out, dsync("diff", "old", "new", "-s").out):
        assert dsync("patch", "old", "--stats", stdin=delta).out == new
        assert dsync("info", stdin=delta).out.startswith(b"standard input: delta")


@pytest.mark.parametrize("name", AWKWARD_NAMES, ids=ascii)
def test_awkward_names_work_and_print_as_plain_text(name: str) -> None:
    shown = name.replace("\n", r"\n").replace("\x1b", r"\x1b").replace("\udcff", r"\xff")
    assert f"cannot read {shown}: No such file" in attempt("sign", "--", name, "sig").error(1)
    os.rename("old", name)
    assert dsync("sign", "--", name, terminal="out").err == f"dsync: wrote {shown}.sig\n"
    assert dsync("info", "--", f"{name}.sig").out.decode().startswith(f"{shown}.sig: signature")
    assert dsync("info", "--", f"{name}.sig", encoding="ascii").out.isascii()
    dsync("delta", "--", f"{name}.sig", "new", f"{name}.delta")
    report = dsync("patch", "--json", "--", name, f"{name}.delta", f"{name}.out").err
    assert Path(json.loads(report)["output"]).read_bytes() == NEW


def test_statistics_agree_with_the_file_and_with_info() -> None:
    dsync("sign", "old", "sig")
    report = json.loads(dsync("delta", "sig", "new", "delta", "--json").err)
    assert report["size"] == sum(report["parts"].values()) == os.path.getsize("delta")
    assert (report["command"], report["new_size"]) == ("delta", len(NEW))
    assert json.loads(dsync("info", "delta", "--json").out).items() <= report.items()
    text = dsync("delta", "sig", "new", "--stats", "-q").err
    for part, size in report["parts"].items():
        assert re.search(rf"{part.replace('_', ' ')} +{size:,} ", text, re.IGNORECASE)
    assert re.search(r"saved +9\d\.\d+% of the new file\n.*time +\d+\.\d\d s\n$", text, re.DOTALL)


@pytest.mark.parametrize(
    ("encoding", "same", "changed"), [("utf-8", "·", "█"), ("ascii", ".", "#")]
)
def test_the_map_shows_where_the_file_changed(encoding: str, same: str, changed: str) -> None:
    Path("new").write_bytes(OLD[:225_000] + noise(75_000, 2))
    exchange()
    cells = re.search(r"map +(\S+)", dsync("info", "delta", encoding=encoding).out.decode())[1]
    assert set(cells[: len(cells) * 2 // 3]) == {same}
    assert set(cells[-len(cells) // 5 :]) == {changed}


def test_an_overloaded_signature_gets_advice_that_pays() -> None:
    old, new = edited(noise(2_000_000, 3), 3000, 1, seed=3)
    Path("old").write_bytes(old)
    Path("new").write_bytes(new)
    sig = dsync("sign", "old").out
    first = dsync("delta", "-", "new", stdin=sig)
    assert re.search(
        "'dsync delta --passes 2' would save .* --passes 2 would .* --edits", first.err
    )
    longer = dsync("delta", "-", "new", "--passes", "2", stdin=sig)
    assert len(longer.out) < len(first.out) / 2 and "too small" not in longer.err
    assert dsync("delta", "-", "new", "-q", stdin=sig).err == ""
    better = dsync("sign", "old", *re.search(r"(--edits) (\d+)", first.err).groups()).out
    second = dsync("delta", "-", "new", stdin=better)
    assert len(better + second.out) < len(sig + first.out) / 2
    assert second.err == ""


@pytest.mark.parametrize("line", ["delta sig new", "diff old new"])
def test_files_with_nothing_in_common_are_remarked_on(line: str) -> None:
    def remark(old: bytes, new: bytes) -> str:
        Path("old").write_bytes(old)
        Path("new").write_bytes(new)
        dsync("sign", "old", "sig", "-f")
        return dsync(*line.split()).err

    assert "almost nothing matched the old file" in remark(OLD, noise(50_000, 9))
    assert remark(OLD, NEW) == remark(b"", NEW) == remark(OLD, noise(500, 9)) == ""


def test_dense_bit_edits_are_not_taken_for_files_with_nothing_in_common() -> None:
    old, new = bit_deletions(800_000, 0.005, seed=1)
    Path("old").write_bytes(old)
    Path("new").write_bytes(new)
    dsync("sign", "old", "sig", "--passes", "2")
    dsync("delta", "sig", "new", "first")
    assert attempt("patch", "old", "first", "rebuilt", "--handshake", "reply").status == 3
    assert dsync("delta", "reply", "new", "second").err == ""
    figures = json.loads(dsync("info", "second", "--json").out)
    assert figures["complete"] and figures["dense_bytes"] == len(new) > 5 * figures["size"]


def test_a_closed_stream_is_no_internal_error(
    monkeypatch: pytest.MonkeyPatch, capsys: pytest.CaptureFixture[str]
) -> None:
    exchange()
    with monkeypatch.context() as closing:
        closing.setattr(sys, "stdout", None)
        assert run(["info", "delta"]) == 1
        closing.setattr(sys, "stderr", None)
        assert run(["patch", "old", "delta", "out", "--stats"]) == 0
    assert capsys.readouterr().err == "dsync: cannot write standard output: it is closed\n"


def test_sync_between_local_files() -> None:
    report = json.loads(dsync("sync", "new", "old", "--json", "--passes", "4").err)
    assert Path("old").read_bytes() == NEW
    assert report["outcome"] == "updated"
    assert report["rounds"] <= 4
    assert 0 < report["sent_bytes"] + report["received_bytes"] < len(NEW) / 10
    assert re.search(
        "unchanged.*sent.*received.*rounds +1", dsync("sync", "new", "old", "-s").err, re.DOTALL
    )


def test_sync_says_when_a_host_without_a_colon_became_a_file() -> None:
    assert "wrote the local file me@far; for a host" in dsync("sync", "new", "me@far").err
    assert dsync("sync", "new", "./you@far").err == ""
