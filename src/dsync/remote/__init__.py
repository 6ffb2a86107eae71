"""The live protocol: the file modes' messages, carried over a remote shell."""
