"""The paper's own protocol, for one window with dense bit edits.

Its three modules are `graph` (with `pivots` and `anchors`), `recovery` and `parity`. The `sender`
opens a window and answers requests, and the `receiver` takes each answer through all three.
docs/internals/paper.md explains the method, and docs/internals/format-dense.md the bytes.
"""
