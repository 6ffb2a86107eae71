"""How often parity may be too little. Each such failure costs one more pass, and no more."""

FIRST_FAILURE = 5e-7
"""For a whole first delta, which may be the only one that its user can carry."""
LATER_FAILURE = 1e-5
"""For one window's audit or later parity."""
