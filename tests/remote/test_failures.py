"""Links that drop, and peers that are missing, silent, foreign or hostile."""

import os
import shutil
import subprocess

import pytest
from remote_support import NEW, OLD, lay_out, over_a_link, relay, scripted_peer, shell, sync

import dsync
from dsync.base.errors import DsyncError, FileError, MessageError
from dsync.remote.errors import LinkError
from dsync.remote.frames import GREETING, GREETING_VERSION, MAGIC, Frame, FrameKind
from dsync.remote.records import Digest, Failure, Offer, Pull, Push
from dsync.wire.container import HEADER_BYTES


def said(*records) -> bytes:
    return GREETING + b"".join(Frame(FrameKind.RECORD, r.pack()).pack() for r in records)


@pytest.fixture
def files(tmp_path):
    """The source and the destination, which must both be as they were after the test."""
    yield lay_out(tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"new": NEW, "old": OLD}


def test_a_peer_that_freezes(files):
    with pytest.raises(LinkError, match=r"far was silent for 1.5 s \(--timeout\)"):
        sync("push", *files, timeout=1.5, shell=relay("freeze", "down", 0))


@over_a_link
@pytest.mark.parametrize("words", [b"", GREETING, said(Offer(size=5))[:-1]])
def test_a_silent_peer(files, mode, words):
    with pytest.raises(LinkError, match="silent"):
        sync(mode, *files, timeout=0.1, shell=scripted_peer(words))


def test_a_server_gives_up_on_a_silent_client(files):
    hello = Pull(timeout_ms=100, path=os.fsencode(files[0]))
    with subprocess.Popen(["dsync", "serve"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as far:
        far.stdin.write(said(hello))
        far.stdin.flush()
        assert b"the client was silent" in far.stdout.read()
    assert far.returncode == 1


@over_a_link
def test_a_missing_remote_dsync(files, mode):
    with pytest.raises(LinkError, match=r"'no-dsync' was not found on far; .*--remote-path"):
        sync(mode, *files, remote_path="no-dsync")


def test_a_missing_remote_dsync_under_tcsh(files):
    far = shell('exec tcsh -c "$*"' if shutil.which("tcsh") else "exit 1")
    with pytest.raises(
        LinkError, match=r"status 1\); if 'no-dsync' was not found, .*--remote-path"
    ):
        sync("push", *files, shell=far, remote_path="no-dsync")


def test_nothing_is_drawn_while_ssh_may_be_asking_for_a_password(files):
    reports = []
    with pytest.raises(LinkError, match="silent"):
        sync(
            "push",
            *files,
            timeout=0.1,
            shell=scripted_peer(b""),
            progress=lambda *report: reports.append(report),
        )
    assert not reports


def test_a_shell_that_is_missing_or_cannot_connect(files):
    with pytest.raises(FileError, match="cannot run no-ssh: No such file"):
        sync("push", *files, shell="no-ssh")
    with pytest.raises(LinkError, match=r"cannot connect to far \(sh exited with status 255\)"):
        sync("push", *files, shell=shell("exit 255"))


@over_a_link
def test_a_login_banner(files, mode):
    banner = shell('printf "\\nWelcome \\033[1mhome\\nmore\\n"; exec sh -c "$*"')
    with pytest.raises(LinkError, match=r'far printed "Welcome \\x1b\[1mhome" in place of'):
        sync(mode, *files, shell=banner)


@pytest.mark.parametrize(
    ("script", "said"),
    [
        ("echo; sleep 0.2; echo Welcome", 'printed "Welcome" in place of'),
        ("echo", "printed a blank line in place of"),
        ("printf '^Z'", "use 'ssh -T'"),
        ("exec 3<&0 < /dev/null", "far: dsync got no input; drop ssh's -n"),
    ],
)
def test_a_shell_that_meddles_with_the_link(files, script, said):
    with pytest.raises(DsyncError, match=said):
        sync("push", *files, shell=shell(f'{script}; exec sh -c "$*"'))


@pytest.mark.parametrize(
    ("name", "said"), [(None, "is a folder; add -a or -r"), ("ne*", "wildcards .* not expanded")]
)
def test_a_far_source_is_one_file(files, name, said):
    new, old = files
    with pytest.raises(DsyncError, match=said):
        sync("pull", new.with_name(name) if name else new.parent, old)


@pytest.mark.parametrize(("step", "side"), [(1, "here"), (-1, "on far")])
def test_an_incompatible_greeting(files, step, side):
    version = GREETING_VERSION + step
    with pytest.raises(LinkError, match=f"greets with version {version}, .* upgrade dsync {side}"):
        sync("push", *files, shell=scripted_peer(MAGIC + bytes([version])))


def test_a_server_greets_an_incompatible_client_so_that_it_can_say_so():
    done = subprocess.run(["dsync", "serve"], input=MAGIC + b"\x09", capture_output=True)
    assert (done.returncode, done.stdout[: len(GREETING)], done.stderr) == (1, GREETING, b"")


def test_a_peers_error_keeps_its_status_and_cannot_drive_the_terminal(files):
    failure = Failure(exit_status=5, text=b"\x1b[2Jwrong\nfile")
    with pytest.raises(DsyncError) as caught:
        sync("pull", *files, shell=scripted_peer(said(failure)))
    assert (str(caught.value), caught.value.exit_status) == ("far: \\x1b[2Jwrong\\nfile", 5)


@over_a_link
@pytest.mark.parametrize("record", [Push, Pull])
def test_a_server_cannot_name_a_path(files, mode, record):
    path = os.fsencode(files[0].with_name("other"))
    with pytest.raises(LinkError, match=r"far broke the protocol: .* out of place"):
        sync(mode, *files, shell=scripted_peer(said(record(path=path))))


@pytest.mark.parametrize("name", [b"../old", b"..", b"a\0b"])
def test_a_sources_name_cannot_lead_out_of_the_folder(tmp_path, name):
    (tmp_path / "folder").mkdir()
    words = said(Push(path=os.fsencode(tmp_path / "folder"), name=name), Offer(), Digest())
    done = subprocess.run(["dsync", "serve"], input=words, capture_output=True)
    assert done.returncode in (1, 2)
    assert b"name" in done.stdout
    assert [path.name for path in tmp_path.rglob("*")] == ["folder"]


def test_a_delta_of_a_later_pass(files):
    with pytest.raises(dsync.AnotherPassNeeded) as pending:
        dsync.patch(OLD, dsync.delta(dsync.sign(OLD, passes=2, format=1).data, NEW).data)
    second = dsync.delta(pending.value.handshake, NEW).data[HEADER_BYTES:]
    words = said(Offer(size=len(NEW)), Digest()) + Frame(FrameKind.LAST_PART, second).pack()
    with pytest.raises(LinkError, match="far broke the protocol: its delta skips a pass"):
        sync("pull", *files, shell=scripted_peer(words))


def test_a_damaged_delta(files):
    words = said(Offer(size=5), Digest()) + Frame(FrameKind.LAST_PART, b"nonsense").pack()
    with pytest.raises(MessageError, match=r"the delta from far.*; run sync again, and check the"):
        sync("pull", *files, shell=scripted_peer(words))


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("d: the delta is damaged; copy it again", "d: the delta is damaged; run sync again, and"),
        ("a is another file; sign it again and make a new delta", "file; run sync again when it"),
        ("b is another file; start again with 'sign'", "b is another file; run sync again$"),
        ("9 bytes, over the --max-size of 5 (in Python, max_size)", "over the limit of 5$"),
    ],
)
def test_an_old_peers_way_out_is_put_in_the_words_of_sync(files, text, shown):
    with pytest.raises(DsyncError, match=shown):
        sync("push", *files, shell=scripted_peer(said(Failure(text=text.encode()))))
