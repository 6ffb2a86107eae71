"""Runs the passes, keeps the state and commits the result, however the messages travel.

`receiving` has the pass loop and `sending` its answers. A caller supplies a carrier for the
messages, a keeper for the state and an output. The engine is imported only when it is needed.
"""
