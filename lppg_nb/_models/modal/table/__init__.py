"""The table of modes: which to list, their figures, and reasons to doubt them."""
