"""Turns a file or a disk into its new version where it lies, and survives a crash on the way.

The new version is compared with the old as it is rebuilt, and the pages that differ become steps
in a journal. Only when that is whole and on the disk is anything written.
"""
