"""The role that has the new file. It writes deltas: `answer` for a request, `differ` for `diff`."""
