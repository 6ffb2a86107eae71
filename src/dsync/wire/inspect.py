"""The figures of any message, without numpy or a kernel."""

from dsync.base.job import Source
from dsync.wire.message import Message
from dsync.wire.summary import Summary


def summarize(source: Source) -> Summary:
    return Message(source).summary
