"""Finding the command, help, and mistakes on the command line."""

from pathlib import Path

import pytest
from user_support import NEW, attempt, dsync, listing

import dsync as library
from dsync.cli.commands import COMMANDS

pytestmark = pytest.mark.usefixtures("pair")


@pytest.mark.parametrize("word", ["--version", "-V", "version"])
def test_version(word: str) -> None:
    assert dsync(word).out.decode() == f"dsync {library.__version__}\n"


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_help_with_an_example(command: str) -> None:
    text = dsync(command, "--help").out.decode()
    assert text.startswith(f"Usage: dsync {command} [OPTIONS]")
    assert f"dsync {command}" in text.partition("\nExamples:\n")[2]
    assert dsync("help", command).out == dsync(command, "-h").out == text.encode()
    assert f"\n  {command} " in dsync("--help").out.decode()


def test_no_command_gives_the_help_and_fails() -> None:
    outcome = attempt()
    assert (outcome.status, outcome.out) == (2, dsync("--help").out)


def test_colour_needs_a_terminal_and_no_no_color(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.delenv("NO_COLOR", raising=False)
    monkeypatch.setenv("TERM", "xterm")
    assert b"\x1b[" in dsync("--help", terminal="out").out
    assert b"\x1b" not in dsync("--help").out
    monkeypatch.setenv("NO_COLOR", "1")
    assert b"\x1b" not in dsync("--help", terminal="out").out


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("sing old", "'sign'"),
        ("sign old sig --pases 2", "--passes"),
        ("sign old sig --passes", "requires an argument; see 'dsync sign --help'"),
        ("sign old sig --level 9", "--level is not for sign, but for delta, diff, sync;"),
        ("--passes 2 patch old d", "--passes is not for patch, but for sign, delta, sync;"),
        ("delta old new -b", "requires an argument"),
        ("sign old -o sig", "the output is the last argument"),
        ("sync new old --delte", "--delete"),
        ("sync new old --delete=yes", "does not take a value"),
        ("sync new old -ave", "requires an argument"),
        ("sync -P 2222 new old", "-e 'ssh -p PORT'"),
        ("sign old sig --passes two", "--passes: expected a whole number"),
        ("sign old sig --passes 0", "passes must be from 1"),
        ("sign old sig --size big", "--size: expected a size such as"),
        ("sign old sig --size 1k --edits 5", "not both"),
        ("sign old sig --format xdelta", "expected dsync, rdiff, 1 or 2, not 'xdelta'"),
        ("sign old sig --format dsync -b 512", "for --format rdiff"),
        ("sign old sig --format rdiff --passes 2", "an rdiff signature has no passes"),
        ("sign old sig --threads 0", "threads"),
        ("sign old sig more", "extra argument 'more': sign takes OLD SIG;"),
        ("serve old", "serve takes no files"),
        ("delta", "SIG is missing; see 'dsync delta --help'"),
        ("delta - - d", "only one input"),
        ("diff old", "NEW is missing"),
        ("diff old new d --level 10", "from 1 to 9"),
        ("patch -", "only one input"),
        ("patch old new out --handshake -", "needs a file name"),
        ("sync -a", "SRC is missing"),
        ("sync new", "DST is missing"),
        ("sync new old --timeout soon", "expected a time"),
        ("--stats", "no such option"),
    ],
)
def test_a_mistake_gets_one_line(line: str, said: str) -> None:
    assert said in attempt(*line.split()).error(2)
    assert listing() == {"old", "new"}


def test_a_file_that_looks_like_an_option() -> None:
    Path("old").rename("-my old")
    assert "write './-my old' for the file" in attempt("sign", "-my old", "sig").error(2)
    dsync("sign", "./-my old", "sig")


def test_rdiff_s_command_lines_work_with_options_first() -> None:
    dsync("-b", "1k", "-S", "8", "-H", "md4", "-R", "rollsum", "-f", "signature", "old", "sig")
    assert Path("sig").read_bytes()[:12] == b"rs\x01\x36" + bytes([0, 0, 4, 0, 0, 0, 0, 8])
    assert "rdiff delta" in dsync("-b", "1k", "-s", "delta", "sig", "new", "delta").err
    outcome = dsync("--handshake", "delta", "patch", "old", "delta")
    assert outcome.out == NEW
    assert "warning: an rdiff delta has no checksum" in outcome.err
    assert dsync("patch", "old", "delta", "-q").err == ""


def test_the_least_sum_size_is_minus_one() -> None:
    whole, least = (dsync("sign", "old", "-S", size).out for size in (0, -1))
    assert whole == dsync("sign", "old", "--format", "rdiff").out
    assert len(least) < len(whole) / 2


def test_a_bug_gets_one_line_unless_debugging(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(library, "info", lambda source, **options: 1 / 0)
    monkeypatch.delenv("DSYNC_DEBUG", raising=False)
    assert "internal error: ZeroDivisionError" in attempt("info", "old").error(1)
    monkeypatch.setenv("DSYNC_DEBUG", "1")
    with pytest.raises(ZeroDivisionError):
        attempt("info", "old")


@pytest.mark.parametrize(
    "line",
    ["sig -b 2048", "-b=2048 signa", "si -b 0x800", "sig --block-size=0X800 -S=0x20 -H=blake2"],
)
def test_rdiff_s_spellings(line: str) -> None:
    signature = dsync(*line.split(), "old").out
    assert signature == dsync("signature", "-b", 2048, "old").out
    delta = dsync("del", "-b=2048", "-", "new", stdin=signature).out
    assert dsync("-q", "p", "old", stdin=delta).out == Path("new").read_bytes()
