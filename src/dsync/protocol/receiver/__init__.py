"""The role that has the old file.

`signer` writes the first request. Each delta then takes three steps: `plan` makes a task of each
window, `rebuild` does one task, and `commit` ends the pass with the new file or another request.
"""
