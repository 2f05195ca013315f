"""Least squares for sums of exponentials, on a batch of records: the samples, the fit and its covariance."""
