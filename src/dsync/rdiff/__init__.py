"""librsync's signatures and deltas, so that either machine can move from rdiff first.

`formats` and `patcher` need no numpy, so nothing is imported here.
"""
