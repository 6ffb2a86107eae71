"""The far side: what the client names, over standard input and output."""

import os
from contextlib import closing
from dataclasses import replace

from dsync.base.errors import DsyncError, advising
from dsync.base.forks import loading
from dsync.base.job import Job
from dsync.base.shortages import naming_shortages
from dsync.base.warning import gathering
from dsync.exchange.landing import open_landing
from dsync.exchange.live.ends import FOR_RECEIVER, FOR_SENDER, preload
from dsync.exchange.manners import Manner
from dsync.protocol.planning.options import SignOptions
from dsync.remote.channel import Channel
from dsync.remote.errors import LinkClosedError, LinkError
from dsync.remote.link import Link
from dsync.remote.places import far_path, open_far_source
from dsync.remote.records import Hello, Pull, Push, Section, Ways
from dsync.remote.roles import End
from dsync.remote.ways_out import WAYS_OUT

NO_INPUT = "dsync got no input; drop ssh's -n, and keep shell start-up files off standard input"


def serve(job: Job) -> int:
    """Serve one client, and return the exit status. Errors go to the client, which shows them."""
    with closing(Channel(os.dup(0), os.dup(1), "the client")) as channel:
        link = Link(channel)
        try:
            link.answer()
            with naming_shortages(), gathering(link.pass_warning):
                _obey(link, job)
        except DsyncError as error:
            if isinstance(error, LinkClosedError) and not link.was_greeted:
                link.report(LinkError(NO_INPUT))
            # A client that can still hear must take a link that fails one way for one that is down.
            elif not isinstance(error, LinkClosedError):
                link.report(error)
            return error.exit_status
    return 0


@advising(WAYS_OUT, last=True)
def _obey(link: Link, job: Job) -> None:
    hello, manner = link.receive(Push, Pull, Section, Ways), Manner()
    if isinstance(hello, Ways):
        journal = far_path(hello.journal) if hello.journal else None
        manner = Manner(bool(hello.in_place), bool(hello.partial), bool(hello.sqlite), journal)
        hello = link.receive(Push, Pull)
    if isinstance(hello, Section):
        with loading:
            from dsync.remote.folders.server import serve_folder

        serve_folder(link, hello, job)
        return
    assert isinstance(hello, Hello)
    link.channel.watch(hello.timeout_ms / 1000)
    preload(FOR_SENDER if isinstance(hello, Pull) else FOR_RECEIVER)
    path = far_path(hello.path)
    if isinstance(hello, Push):
        with open_landing(path, os.fsdecode(hello.name), manner, job) as destination:
            End(link=link, job=job).receive(destination, SignOptions(passes=hello.passes))
    elif isinstance(hello, Pull):
        with open_far_source(path, manner, job) as new:
            end = End(link=link, job=replace(job, level=hello.level))
            end.send(new, new.origin.access.mode, None if manner.in_place else hello.old_size)
