"""Reading files, disks and pipes, spooling, and output that is atomic, durable and sparse."""
