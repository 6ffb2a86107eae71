"""Describe and locate: pivots, the matching graph, recovery and exact alignment."""
