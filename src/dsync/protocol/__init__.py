"""The sender, the receiver, and the planner that spends their bytes."""
