"""The passes on a live link, where each window goes through its rounds without waiting for others.

Both ends run a loop that only moves parcels and hands out work, so that the link never waits for a
kernel. A caller supplies a `Duplex`.
"""
