"""How often parity may be too little. Each such failure costs one more pass, and no more."""

FIRST_FAILURE = 5e-7
"""For a whole first delta, which may be the only one that its user can carry."""
LATER_FAILURE = 1e-5
"""For one window's audit or later parity."""
LIVE_FAILURE = 0.03
"""For a first answer on a link where time counts. A failure costs one more round for that part."""
