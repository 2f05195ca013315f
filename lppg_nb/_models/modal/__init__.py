"""A sum of exponentials: its fit, the search for it, and its statistics."""
