"""Applies a delta to a folder.

A `Goal` says what the folder is to become. `creation` builds that beside the old folder, and
`renewal` within it.
"""
