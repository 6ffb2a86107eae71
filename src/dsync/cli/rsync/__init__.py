"""What `sync` does for those who know rsync: its options, those that dsync lacks, and its list."""
