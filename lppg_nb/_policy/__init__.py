"""Which model to take, and whether to trust the answer."""
