"""Shows gzip and zip files to the engine by their contents, and makes the exact files again.

`sides.py` unpacks, `repacking.py` packs, and `messages.py` marks a message as one about contents.
docs/internals/format-archives.md specifies the bytes.
"""
