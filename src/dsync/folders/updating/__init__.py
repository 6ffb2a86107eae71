"""Brings a folder on the disk up to a listing.

`plan` says what differs, `staging` takes the files that arrive under hidden names, and `update`
commits them in an order that leaves every entry old or new at any moment.
"""
