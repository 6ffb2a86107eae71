"""What the two ends of a link say and do, if the engine is to sync what archives hold."""
