"""Two ends agree on the newest link that both know, and nothing newer crosses it."""

import os
import zlib
from contextlib import closing, contextmanager

import pytest
from engine_support import signature
from remote_support import OLD

from dsync.base.job import Memory, read_bytes
from dsync.base.warning import MOST_WARNINGS, gathering
from dsync.remote.channel import Channel
from dsync.remote.errors import LinkError, PeerError
from dsync.remote.frames import GREETING, HEARTBEAT, Frame, FrameKind
from dsync.remote.link import Link
from dsync.remote.records import Agreed, Caution, Done, Failure, Offer, Pull, Receipt
from dsync.remote.versions import LINKS
from dsync.wire.container import HEADER_BYTES


class Later(Done, kw_only=True):
    TAG = 99
    SINCE = 2


def framed(*records) -> bytes:
    """With a check on each from `Agreed` on, as a server sends them."""
    is_agreed = any(isinstance(record, Agreed) for record in records)
    kind = FrameKind.CHECKED_RECORD if is_agreed else FrameKind.RECORD
    return b"".join(Frame(kind, record.pack()).pack() for record in records)


@contextmanager
def hearing(words: bytes):
    """A link whose peer has said this and left, and a function that gives what the link said."""
    (near_in, far_out), (far_in, near_out) = os.pipe(), os.pipe()
    os.write(far_out, words)
    os.close(far_out)
    with closing(Channel(near_in, near_out, "far")) as channel, open(far_in, "rb", 0) as far:
        yield Link(channel), lambda: far.read(1 << 20)


@pytest.mark.parametrize(
    ("announced", "version"), [(0, 1), (1, 2), (2, LINKS[-1]), (500, LINKS[-1])]
)
def test_a_server_takes_the_newest_link_that_both_know(announced, version):
    with hearing(GREETING + HEARTBEAT * announced + framed(Pull())) as (link, said):
        link.answer()
        assert link.receive(Pull) == Pull()
        assert link.agreement.version == version
        receipt = Receipt(check=zlib.crc32(Pull().pack()).to_bytes(4, "little"))
        assert said() == GREETING + framed(Agreed(version=version), receipt) * bool(announced)


def test_an_announcement_may_arrive_a_byte_at_a_time(monkeypatch):
    monkeypatch.setattr("dsync.remote.channel.PIPE_BYTES", 1)
    with hearing(GREETING + HEARTBEAT + framed(Pull())) as (link, _):
        link.answer()
        assert link.agreement.version == 2


def test_heartbeats_after_the_hello_announce_nothing():
    with hearing(GREETING + framed(Pull()) + HEARTBEAT * 3) as (link, said):
        link.answer()
        assert (link.agreement.version, said()) == (1, GREETING)


@pytest.mark.parametrize(("agreed", "version"), [([], 1), ([Agreed(version=2)], 2)])
def test_a_client_speaks_first_and_learns_the_version_from_the_first_frame(agreed, version):
    with hearing(GREETING + framed(*agreed, Offer())) as (link, said):
        link.call()
        link.send(Pull())
        assert link.channel.received_bytes == 0
        assert said() == GREETING + HEARTBEAT * (len(LINKS) - 1) + framed(Pull())
        assert link.receive(Offer) == Offer()
        assert link.agreement.version == version


def test_a_version_beyond_the_announcement_is_refused():
    with hearing(GREETING + framed(Agreed(version=LINKS[-1] + 1))) as (link, _):
        link.call()
        with pytest.raises(LinkError, match="far broke the protocol: version is"):
            link.receive(Offer)


def test_a_newer_record_is_not_sent_to_an_old_client():
    with hearing(GREETING + framed(Pull())) as (link, said):
        link.answer()
        with pytest.raises(LinkError, match=r"needs link version 2.*upgrade dsync on far$"):
            link.send(Later())
        assert said() == GREETING


def test_a_newer_record_is_not_taken_from_an_old_client():
    with hearing(GREETING + framed(Later())) as (link, _):
        link.answer()
        with pytest.raises(LinkError, match="out of place"):
            link.receive(Later)


def test_from_link_2_on_a_server_s_record_needs_its_check():
    with hearing(GREETING + framed(Agreed()) + framed(Offer())) as (link, _):
        link.call()
        with pytest.raises(LinkError, match="a record lacks its check"):
            link.receive(Offer)


def test_an_old_client_is_spared_warnings():
    with hearing(GREETING + framed(Pull())) as (link, said):
        link.answer()
        link.pass_warning("beware")
        assert said() == GREETING


def test_a_peer_s_warnings_are_plain_text_and_few():
    cautions = [Caution(text=b"\x1b[2J%d" % number) for number in range(MOST_WARNINGS + 1)]
    with (
        hearing(GREETING + framed(Agreed(), *cautions, Offer())) as (link, _),
        gathering() as heard,
    ):
        link.receive(Offer)
    assert (heard[0], len(heard)) == ("far: \\x1b[2J0", MOST_WARNINGS)


def test_an_early_failure_is_not_taken_for_an_old_server():
    with hearing(GREETING + framed(Failure(text=b"dsync got no input"))) as (link, _):
        link.call()
        link.send(Later())
        with pytest.raises(PeerError, match="no input"):
            link.receive(Offer)


@pytest.mark.parametrize(("agreed", "version"), [([], 1), ([Agreed()], 1), ([Agreed()], 2)])
def test_a_message_keeps_its_format_across_the_link(agreed, version):
    message, received = signature(OLD, version=version), Memory()
    with hearing(GREETING + framed(*agreed, Offer())) as (link, said):
        with link.sending("signature") as write:
            write(message[:5])
            write(message[5:])
        sent = said()
    assert sent.endswith(bytes([version]) * len(agreed) + message[HEADER_BYTES:])
    with hearing(GREETING + framed(*agreed) + sent) as (link, _):
        link.receive_message("signature", received, len(message))
    assert read_bytes(received, 0, received.size) == message


@pytest.mark.parametrize("version", [0, 3])
def test_a_format_beyond_the_link_is_refused(version):
    part = Frame(FrameKind.LAST_PART, bytes([version]) + b"more").pack()
    with (
        hearing(GREETING + framed(Agreed()) + part) as (link, _),
        pytest.raises(LinkError, match=f"link 2 cannot carry format {version}"),
    ):
        link.receive_message("delta", Memory(), 100)
