"""What every layer shares: errors, array types, ranges and pieces, and the job."""
