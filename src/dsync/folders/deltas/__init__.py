"""What the messages for a folder say of it, beside the stream that the engine carries.

docs/internals/format-folders.md specifies them.
"""
