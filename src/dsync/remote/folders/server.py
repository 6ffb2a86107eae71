"""The far side of a folder's sync."""

from dataclasses import replace

from dsync.base.job import Job
from dsync.exchange.live.ends import FOR_RECEIVER, FOR_SENDER, preload
from dsync.folders.names import check_path, strings_in
from dsync.protocol.planning.options import SignOptions
from dsync.remote.folders.letters import FolderHello, receive_letter
from dsync.remote.folders.roles import Delivery, receive_folder, send_folder
from dsync.remote.link import Link
from dsync.remote.places import far_path
from dsync.remote.records import Section
from dsync.remote.roles import End


def serve_folder(link: Link, first: Section, job: Job) -> None:
    hello = receive_letter(link, FolderHello, first=first)
    link.channel.watch(hello.timeout_ms / 1000)
    preload(FOR_RECEIVER if hello.destination else FOR_SENDER)
    with link.blamed():
        options, sources = hello.terms.options(), strings_in(hello.sources)
        for name in sources if hello.destination else ():
            check_path(name)
    end = End(link=link, job=replace(job, level=hello.level))
    if hello.destination:
        delivery, signing = (
            Delivery(far_path(hello.destination), sources, options),
            SignOptions(passes=hello.passes),
        )
        receive_folder(end, hello.wishes, signing, delivery, tells_sender=bool(hello.wants_changes))
    else:
        send_folder(end, hello.wishes, list(map(far_path, sources)), options, None)
