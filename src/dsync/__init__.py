"""Bring an old file up to date from another machine."""
