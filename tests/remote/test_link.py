"""Two links wired together, and a link that is fed noise."""

import os
import random
import threading
from contextlib import closing, contextmanager, suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from splices import spliced, splices

from dsync.base.errors import FileError
from dsync.base.job import Memory, read_bytes
from dsync.remote.channel import Channel
from dsync.remote.errors import LinkClosedError, LinkError, PeerError
from dsync.remote.frames import (
    GREETING,
    HEARTBEAT,
    MOST_FRAME_BYTES,
    Frame,
    FrameKind,
    take_frame,
    take_greeting,
)
from dsync.remote.link import Link
from dsync.remote.pace.gauge import Gauge
from dsync.remote.records import (
    Agreed,
    Caution,
    Differs,
    Digest,
    Done,
    Failure,
    Mark,
    Offer,
    Pull,
    Push,
    Receipt,
    Report,
    Tick,
    Wishes,
)
from dsync.remote.stream import Stream
from dsync.remote.versions import LINKS
from dsync.wire.container import Writer


@contextmanager
def wired(far_work, timeout: float = 0):
    (near_in, far_out), (far_in, near_out) = os.pipe(), os.pipe()

    def run():
        with closing(Channel(far_in, far_out, "near")) as channel:
            link = Link(channel)
            link.greet_twin()
            channel.watch(timeout)
            far_work(link)

    thread = threading.Thread(target=run)
    thread.start()
    with closing(Channel(near_in, near_out, "far")) as channel:
        channel.watch(timeout)
        link = Link(channel)
        link.agreement.settle(LINKS[-1])
        yield link
    thread.join()


def send_delta(link: Link, payload: bytes) -> None:
    with link.sending("delta") as write:
        writer = Writer("delta", 1, write)
        writer.frame(payload)
        writer.close()


@pytest.mark.parametrize(
    "size", [1, *range(MOST_FRAME_BYTES - 12, MOST_FRAME_BYTES - 8), 3_000_000]
)
def test_a_message_arrives_whole_with_its_header(size):
    payload, expected, received = random.Random(size).randbytes(size), bytearray(), Memory()
    writer = Writer("delta", 1, expected.extend)
    writer.frame(payload)
    writer.close()
    with wired(lambda far: send_delta(far, payload)) as near:
        near.receive_message("delta", received, len(expected))
    assert read_bytes(received, 0, received.size) == expected


def test_a_message_beyond_its_bound_is_refused():
    with (
        wired(lambda far: send_delta(far, bytes(1000))) as near,
        pytest.raises(LinkError, match="far larger than the file"),
    ):
        near.receive_message("delta", Memory(), 500)


def test_a_failure_reaches_a_side_that_is_busy_sending():
    with (
        wired(lambda far: far.report(FileError("the disk is full"))) as near,
        pytest.raises(PeerError, match="the disk is full"),
    ):
        send_delta(near, bytes(5_000_000))


def test_a_peer_that_neither_reads_nor_speaks_stops_a_sender():
    released = threading.Event()
    with wired(lambda far: released.wait()) as near:
        near.channel.watch(0.1)
        with pytest.raises(LinkError, match="silent"):
            send_delta(near, bytes(5_000_000))
        released.set()


def test_frames_may_arrive_a_byte_at_a_time_between_heartbeats():
    frames = [Frame(kind, bytes(size)) for kind in FrameKind for size in (1, 31, 32, 4096)]
    stream = HEARTBEAT.join([GREETING, *(frame.pack() for frame in frames)])
    inbox, greeted, found = bytearray(), False, []
    for byte in stream:
        inbox.append(byte)
        greeted = greeted or take_greeting(inbox, "far")
        if greeted and (frame := take_frame(inbox)):
            found.append(frame)
    assert found == frames


def test_a_terminal_in_the_link_is_named():
    with pytest.raises(LinkError, match="ssh -T"):
        take_greeting(bytearray(GREETING.replace(b"\n", b"\r\n")), "far")


def test_a_busy_side_can_learn_that_its_peer_has_gone():
    released = threading.Event()
    with wired(lambda far: released.wait()) as near:
        near.check()
        released.set()
        with pytest.raises(LinkClosedError):
            while True:
                near.check()


RECORDS = [
    Push(path=b"a", name=b"b"),
    Pull(path=b"c"),
    Offer(size=9),
    Digest(),
    Done(),
    Failure(),
    Agreed(),
    Receipt(),
    Caution(text=b"d"),
    Mark(),
    Differs(),
    Wishes(most_rate=9),
    Tick(clock_us=5, echo_us=3, ahead_bytes=9),
    Report(arrived_bytes=7, rate=1),
]
FRAMES = [
    *(Frame(FrameKind.RECORD, record.pack()) for record in RECORDS),
    *(Frame(FrameKind.CHECKED_RECORD, record.pack()) for record in RECORDS),
    Frame(FrameKind.PART, bytes(40)),
    Frame(FrameKind.LAST_PART, b"end"),
    Frame(FrameKind.LAST_PART, b"\2 is a format"),
]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(FRAMES), max_size=6), splices(80), st.integers(0, 3), st.booleans())
def test_a_mutated_stream_raises_only_link_errors(frames, changes, announced, as_server):
    reading, writing = os.pipe()
    words = GREETING + HEARTBEAT * announced + b"".join(frame.pack() for frame in frames)
    os.write(writing, spliced(words, changes))
    os.close(writing)
    with closing(Channel(reading, os.open(os.devnull, os.O_WRONLY), "far")) as channel:
        link = Link(channel)
        with pytest.raises((LinkError, PeerError)):
            link.answer() if as_server else link.call()
            while True:
                if link.record_is_next():
                    link.receive(*map(type, RECORDS))
                else:
                    link.receive_message("delta", Memory(), 100)


@settings(max_examples=200)
@given(st.lists(st.sampled_from(FRAMES[len(RECORDS) :]), max_size=9), splices(80), st.booleans())
def test_a_mutated_stream_of_parcels_ends_or_raises_only_link_errors(frames, changes, is_sender):
    reading, writing = os.pipe()
    os.write(writing, GREETING + spliced(b"".join(frame.pack() for frame in frames), changes))
    os.close(writing)
    with closing(Channel(reading, os.open(os.devnull, os.O_WRONLY), "far")) as channel:
        link, shown = Link(channel), []
        link.greet_twin()
        with closing(
            Stream(link, is_sender, False, Wishes(), Gauge("", shown.append).follow)
        ) as stream:
            with suppress(LinkError, PeerError):
                while stream.wait() is not None:
                    pass
            assert all(status.done_bytes == 0 for status in shown)
            assert stream.rate is None or stream.rate > 0


def test_a_parcel_beyond_its_bound_is_refused(monkeypatch):
    monkeypatch.setattr("dsync.wire.limits.MOST_FRAME_BYTES", 500)
    with (
        wired(lambda far: send_delta(far, bytes(1000))) as near,
        closing(Stream(near, False, False, Wishes(), lambda stream: None)) as stream,
        pytest.raises(LinkError, match="a parcel is over the limit"),
    ):
        while True:
            stream.wait()
