"""The low-rank estimate, tuned on held-out samples."""
