"""The handshake, its state file, and the commands that `patch` prints."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from user_support import NEW, OLD, Outcome, attempt, dsync, listing

from benchmarks.generators import bit_deletions
from dsync.base.job import Write
from dsync.cli.next_pass import plan, quoted
from dsync.protocol.receiver import commit
from dsync.protocol.receiver.estimate import Estimate
from dsync.protocol.receiver.plan import PassPlan

FIRST = ("patch", "old", "delta1", "out", "--handshake", "reply")
SECOND = ("patch", "old", "delta2", "out", "--handshake", "reply")


@pytest.fixture(autouse=True)
def first_delta(pair: Path) -> None:
    dsync("sign", "old", "sig", "--passes", "2")
    dsync("delta", "sig", "new", "delta1")


def postponed(*words: str) -> Outcome:
    outcome = attempt(*words)
    assert (outcome.status, outcome.out) == (3, b""), outcome.err
    return outcome


def shell_words(line: str) -> list[str]:
    """What a real shell makes of a printed command."""
    printed = subprocess.check_output(["bash", "-c", f"printf '%s\\0' {line}"])
    return [os.fsdecode(word) for word in printed.split(b"\0")[:-1]]


def test_two_passes() -> None:
    before = listing()
    said = postponed(*FIRST).err
    assert listing() - before == {"reply", "reply.state"}
    assert os.stat("reply.state").st_mode & 0o077 == 0
    assert "\n  dsync delta reply out delta2\n" in said
    assert said.endswith("\n  dsync patch old delta2 out --handshake reply\n")
    assert dsync("info", "reply").out.startswith(b"reply: handshake, pass 2 of at most 2")
    assert dsync("info", "reply.state").out.startswith(b"reply.state: state file")
    unfinished = dsync("info", "delta1").out
    assert b"for a later pass" in unfinished and b"saved" not in unfinished
    dsync("delta", "reply", "new", "delta2")
    assert dsync(*SECOND).err == ""
    assert Path("out").read_bytes() == NEW
    assert listing() - before == {"reply", "delta2", "out"}


@pytest.mark.parametrize("name", ["plain", "it's $HOME *", "-dash", "a\nb\\", "\udcff"], ids=ascii)
def test_the_printed_commands_finish_the_exchange_as_they_stand(
    name: str, pair: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    """In place, with the default handshake, and with the sender in another folder."""
    os.mkdir("sender")
    os.rename("new", f"sender/{name}")
    os.rename("old", name)
    said = postponed("patch", "-f", "--", name, "delta1", name).err
    answer, again = (shell_words(line) for line in said.splitlines() if line.startswith("  dsync"))
    shutil.move(f"{name}.handshake", "sender")
    monkeypatch.chdir("sender")
    dsync(*answer[1:])
    shutil.move("delta2", pair)
    monkeypatch.chdir(pair)
    dsync(*again[1:])
    assert Path(name).read_bytes() == NEW
    assert not list(pair.glob("*.state"))


def test_standard_output_waits_for_the_last_pass() -> None:
    report = json.loads(postponed("patch", "old", "delta1", "--json", "--max-size", "1MB").err)
    assert (report["kind"], report["state"]) == ("handshake", "old.handshake.state")
    assert report["next_sender"] == "dsync delta old.handshake NEW delta2"
    assert report["next_receiver"].endswith("delta2 --handshake old.handshake --max-size 1000000")
    delta = dsync("delta", report["output"], "new").out
    assert dsync("patch", "old", stdin=delta).out == NEW


@pytest.mark.parametrize("output", ["-", "out"])
def test_a_late_failure_in_one_pass_writes_nothing_and_ends_in_a_handshake(
    output: str, monkeypatch: pytest.MonkeyPatch
) -> None:
    def first_window_only(plan: PassPlan, write: Write | None, job: object) -> bool:
        if write:
            write(NEW[:1000])
        return False

    dsync("delta", "-", "new", "delta1", "-f", stdin=dsync("sign", "old").out)
    with monkeypatch.context() as failing:
        failing.setattr(commit, "finish", first_window_only)
        failing.setattr(Estimate, "close", lambda *arguments: False)
        postponed("patch", "old", "delta1", output, "--handshake", "reply")
    assert "out" not in listing()
    dsync("delta", "reply", "new", "delta2")
    dsync(*SECOND)
    assert Path("out").read_bytes() == NEW


def test_every_pass_replaces_the_handshake_without_force() -> None:
    old, new = bit_deletions(1 << 20, 0.002, seed=4)
    Path("old").write_bytes(old)
    Path("new").write_bytes(new)
    dsync("sign", "old", "sig", "--passes", "8", "-f")
    request, passes = "sig", 1
    while attempt(*FIRST[:2], "-", *FIRST[3:], stdin=dsync("delta", request, "new").out).status:
        request, passes = "reply", passes + 1
        assert passes <= 8
    assert passes > 2
    assert Path("out").read_bytes() == new


def test_a_pass_can_be_run_again() -> None:
    assert postponed(*FIRST, "-q").err == ""
    handshake = Path("reply").read_bytes()
    postponed(*FIRST)
    assert Path("reply").read_bytes() == handshake


@pytest.mark.parametrize("taken", ["reply", "reply.state"])
@pytest.mark.parametrize("contents", ["old", "sig", "delta1"])
def test_another_file_of_that_name_is_kept_even_with_force(taken: str, contents: str) -> None:
    shutil.copy(contents, taken)
    before = listing()
    assert f"{taken} exists and is not a" in attempt(*FIRST, "-f").error(1)
    assert Path(taken).read_bytes() == Path(contents).read_bytes()
    assert listing() == before


@pytest.mark.parametrize("handshake", ["old", "./delta1", "out"])
def test_the_handshake_is_not_one_of_the_other_files(handshake: str) -> None:
    assert "another name" in attempt(*FIRST[:-1], handshake).error(2)


def test_a_one_pass_patch_leaves_another_exchange_s_state() -> None:
    postponed(*FIRST)
    dsync("diff", "old", "new", "delta2")
    dsync(*SECOND)
    assert "reply.state" in listing()


def test_lost_and_damaged_state() -> None:
    postponed(*FIRST)
    dsync("delta", "reply", "new", "delta2")
    assert "out.handshake.state is missing" in attempt(*SECOND[:-2]).error(1)
    os.truncate("reply.state", os.path.getsize("reply.state") - 1)
    assert "reply.state" in attempt(*SECOND).error(4)
    postponed(*FIRST)
    dsync(*SECOND)


@pytest.mark.parametrize("folder", ["", "in[1]/"])
def test_a_state_that_was_named_after_another_output_is_pointed_to(folder: str) -> None:
    os.makedirs(folder or ".", exist_ok=True)
    postponed("patch", "old", "delta1", f"{folder}out")
    dsync("delta", f"{folder}out.handshake", "new", "delta2")
    second = ("patch", "old", "delta2", f"{folder}other")
    said = attempt(*second).error(1)
    found = shell_words(said.partition("there is a state file for ")[2])
    assert found == ["--handshake", f"{folder}out.handshake"]
    Path(f"{folder}a.handshake.state").touch()
    assert re.search("a.handshake'? or --handshake .*out.handshake", attempt(*second).error(1))
    assert "there is" not in attempt(*second, "--handshake", "gone/reply").error(1)
    dsync(*second, *found)
    assert Path(f"{folder}other").read_bytes() == NEW


def test_a_delta_from_another_exchange() -> None:
    postponed(*FIRST)
    dsync("delta", "reply", "new", "delta2")
    delta = dsync("delta", "-", "new", stdin=dsync("sign", "old", "--passes=2", "--seed=1").out)
    Path("delta1").write_bytes(delta.out)
    postponed(*FIRST)
    assert "delta2 is from another exchange" in attempt(*SECOND).error(4)
    assert "reply.state" in listing()


def test_files_that_change_between_passes() -> None:
    postponed(*FIRST)
    dsync("delta", "reply", "new", "delta2")
    Path("old").write_bytes(OLD[::-1])
    assert "old has changed since the first pass" in attempt(*SECOND).error(5)
    Path("new").write_bytes(NEW[::-1])
    outcome = attempt("delta", "reply", "new", "delta3")
    assert "new has changed" in outcome.error(outcome.status or 1)
    assert "delta3" not in listing()


@pytest.mark.parametrize(
    ("delta", "following"),
    [("a.delta", "a.delta2"), ("d1", "d2"), ("v11", "v112"), ("-", "delta2"), ("in/d", "in/d2")],
)
def test_the_next_delta_s_name(delta: str, following: str) -> None:
    assert plan("old", delta, "out", "reply", 2, []).delta == following


def test_a_pipe_s_name_is_not_printed_for_use() -> None:
    with open("old", "rb") as old:
        said = postponed("patch", f"/dev/fd/{old.fileno()}", "delta1", "out").err
    assert "with the old file on standard input:\n  dsync patch - delta2 out --handshake" in said
    again = plan("old", "delta1", "/dev/fd/63", "reply", 2, []).receiver
    assert again == "dsync patch old delta2 --handshake reply"


def test_the_next_delta_s_name_is_free() -> None:
    Path("delta2").touch()
    assert plan("old", "delta1", "out", "reply", 2, []).delta == "delta3"


def test_quoting_survives_any_byte() -> None:
    name = os.fsdecode(bytes(range(1, 256)))
    assert quoted(name).isprintable()
    assert shell_words(quoted(name)) == [name]


@pytest.mark.parametrize(("output", "status"), [("old", 5), ("out", 1)])
def test_the_last_pass_again_is_already_patched(output: str, status: int) -> None:
    postponed(*FIRST)
    dsync("delta", "reply", "new", "delta2")
    last = "patch", "old", "delta2", output, "--handshake", "reply", "-f"
    dsync(*last)
    assert f"{output} is already patched" in attempt(*last).error(status)
    assert f"{output} is already patched" in attempt(*last[:-1]).error(1)
    assert Path(output).read_bytes() == NEW
    Path(output).write_bytes(NEW[::-1])
    assert "reply.state is missing" in attempt(*last).error(1)
