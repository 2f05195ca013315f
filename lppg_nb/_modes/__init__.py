"""Sums of exponentials: finding them, fitting them and reporting them."""
