"""Syncs SQLite databases that are in use: `snapshots` reads one, and `replicas` updates one.

Only SQLite ever opens a database here. To close a descriptor of our own would drop all of the
process's locks on the file, also those of a caller who has it open.
"""
