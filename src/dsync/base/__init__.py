"""What every layer shares: errors, array types, the kernel compiler and the job."""
