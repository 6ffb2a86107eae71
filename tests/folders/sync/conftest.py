import os
import threading
from contextlib import closing, contextmanager

import pytest

from dsync.base.errors import DsyncError
from dsync.base.job import Job
from dsync.base.warning import gathering
from dsync.remote import server, sessions
from dsync.remote.channel import Channel
from dsync.remote.link import Link


def serve(channel: Channel) -> None:
    with closing(channel):
        link = Link(channel)
        try:
            link.answer()
            with gathering(link.pass_warning):
                server._obey(link, Job())
        except DsyncError as error:
            link.report(error)


@contextmanager
def connect(*arguments):
    (near_in, far_out), (far_in, near_out) = os.pipe(), os.pipe()
    thread = threading.Thread(target=serve, args=[Channel(far_in, far_out, "the client")])
    thread.start()
    try:
        with closing(Channel(near_in, near_out, "far")) as channel:
            yield Link(channel)
    finally:
        thread.join()


@pytest.fixture(autouse=True)
def both_sides_here(tmp_path, monkeypatch):
    """The far side is a thread, which starts at once and sees what a test has patched."""
    monkeypatch.setattr(sessions, "connect", connect)
    monkeypatch.chdir(tmp_path)
