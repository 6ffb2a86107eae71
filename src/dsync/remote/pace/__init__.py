"""How fast a sync goes: the measure of its link, the limit on it, and its progress."""
