"""Many independent problems from one array."""
