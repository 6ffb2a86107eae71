"""Man pages and completions: current, clean, and working in the real programs."""

import os
import pty
import select
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pytest

from dsync.cli.app import build
from dsync.cli.commands import COMMANDS
from scripts.generate import ROOT, generated

PATIENCE_SECONDS = 60
# What is typed, and what the line holds after one press of Tab, beside two files and a folder.
COMPLETIONS = {
    "dsync pa": "dsync patch",
    "dsync --v": "dsync --version",
    "dsync patch --hand": "dsync patch --handshake",
    "dsync signature old --inp": "dsync signature old --input-size",
    "dsync sign --format r": "dsync sign --format rdiff",
    "dsync sign --format=r": "dsync sign --format=rdiff",
    "dsync sign -H m": "dsync sign -H md4",
    "dsync sign uni": "dsync sign unique.bin",
    "dsync patch -f delta two": r"dsync patch -f delta two\ words",
    "dsync patch --handshake uni": "dsync patch --handshake unique.bin",
    "dsync sign --passes uni": "dsync sign --passes uni",
    "dsync info --lev": "dsync info --lev",
    "dsync sign fol": "dsync sign folder/",
    "dsync sync -av a b fol": "dsync sync -av a b folder/",
    "dsync sync --exclude a --exclude-f": "dsync sync --exclude a --exclude-from",
    "dsync sync --exclude-from a --exclude-from uni": (
        "dsync sync --exclude-from a --exclude-from unique.bin"
    ),
}
# Each starts a shell in which Ctrl-T prints the line between brackets, and clears it.
SHELLS = {
    "bash": (
        ["bash", "--norc", "-i"],
        """. "$COMPLETIONS/dsync.bash"; """
        """bind -x '"\\C-t": echo "[[""$READLINE_LINE]""]"; READLINE_LINE='""",
    ),
    "zsh": (
        ["zsh", "-f", "-i"],
        """fpath+=("$COMPLETIONS"); autoload -U compinit; compinit -u -D; bindkey -e; """
        """show() { print -r -- "[[""$BUFFER]""]"; BUFFER= }; zle -N show; bindkey ^T show""",
    ),
}


def needs(program: str) -> pytest.MarkDecorator:
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


@pytest.fixture
def two_files(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    Path("unique.bin").touch()
    Path("two words").touch()
    Path("folder").mkdir()
    for name in ("HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("COMPLETIONS", str(ROOT / "completions"))
    monkeypatch.setenv("TERM", "vt100")


def test_the_files_are_those_of_the_current_commands() -> None:
    kept = {
        str(path.relative_to(ROOT)): path.read_text()
        for folder in ("man", "completions")
        for path in (ROOT / folder).iterdir()
    }
    assert kept == generated(), "run: python -m scripts.generate"


@needs("man")
@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_a_man_page_is_clean_and_lists_every_option(command: str) -> None:
    page = ROOT / "man" / f"dsync{command and '-'}{command}.1"
    done = subprocess.run(
        ["man", "--warnings=w", "-E", "UTF-8", "-l", page],
        capture_output=True,
        text=True,
        env={"PATH": os.environ["PATH"], "MANWIDTH": "80", "LC_ALL": "C.UTF-8"},
    )
    assert (done.returncode, done.stderr) == (0, "")
    definition = build().commands[command] if command else build()
    options = [each for each in definition.params if each.param_type_name == "option"]
    names = [name for each in options if not each.hidden for name in each.opts]
    assert names and all(word in done.stdout for word in [*names, "EXIT STATUS", "EXAMPLES"])


@contextmanager
def interactive(command: list[str]) -> Iterator[int]:
    screen, line = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), line)
    with subprocess.Popen(command, start_new_session=True, **streams) as process:
        try:
            yield screen
        finally:
            process.kill()
            os.close(screen)
            os.close(line)


def typed(screen: int, keys: str, end: bytes) -> str:
    os.write(screen, keys.encode())
    seen = b""
    while end not in seen:
        assert select.select([screen], [], [], PATIENCE_SECONDS)[0], seen
        seen += os.read(screen, 4096)
    return seen.partition(end)[0].decode()


@pytest.mark.usefixtures("two_files")
@pytest.mark.parametrize("name", [pytest.param(name, marks=needs(name)) for name in SHELLS])
def test_tab_in_an_interactive_shell(name: str) -> None:
    command, setup = SHELLS[name]
    with interactive(command) as screen:
        typed(screen, f"{setup}; PS1=rea''dy:\n", b"ready:")
        lines = {
            start: typed(screen, f"{start}\t\x14", b"]]").rpartition("[[")[2].strip(" =")
            for start in COMPLETIONS
        }
    assert lines == COMPLETIONS


@needs("fish")
@pytest.mark.usefixtures("two_files")
def test_fish() -> None:
    script = (
        "set -p fish_complete_path $COMPLETIONS; for line in $argv; complete -C $line; echo :; end"
    )
    printed = subprocess.check_output(["fish", "-c", script, *COMPLETIONS], text=True)
    for (start, whole), offers in zip(COMPLETIONS.items(), printed.split(":\n"), strict=False):
        word = whole[start.rindex(" ") + 1 :].replace("\\", "")
        best = [offer.partition("\t")[0] for offer in offers.splitlines()][:1]
        assert best == ([] if whole == start else [word]), start
    assert printed.count(":\n") == len(COMPLETIONS)
