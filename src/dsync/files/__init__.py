"""Reading files and pipes, spooling, and output that is atomic and sparse."""
