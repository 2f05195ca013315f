"""Choosing the modes: the greedy search, aliases, slow terms and restarts."""
