"""The paper's own protocol, for one window with dense bit edits.

The sender calls `opening` and then `answer` for each request. The receiver gives each answer to
`receive`. docs/paper.md explains the method, and docs/format-dense.md the bytes.
"""

from dsync.protocol.dense_costs import Channel, cost_bits
from dsync.protocol.dense_receiver import Step, receive
from dsync.protocol.dense_sender import Answer, answer, opening

__all__ = ["Answer", "Channel", "Step", "answer", "cost_bits", "opening", "receive"]
