"""What an interrupted run leaves beside a file: a journal, or the part that has arrived."""
