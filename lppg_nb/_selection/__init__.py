"""Choosing from the data: model, rank, beta, window and outliers, and whether to trust the answer."""
