"""The matcher for blocks: one side describes its data by fingerprints, and the other locates it."""
