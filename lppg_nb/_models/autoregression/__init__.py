"""A vector autoregression: each time of all the channels is predicted from the times beside it.

The gaps and the predictor are learnt in turn, by stochastic expectation-maximisation. Each round fits the
prediction-error filter to a complete record by weighted least squares, and shrinks away the lags that gain no
more than chance. That filter gives the record a banded inverse covariance. Its Cholesky factor yields the
mean of the gaps, their variances, and a random draw, from which the next round learns. The innovations'
variance may change from block to block, and the filter from frame to frame if held samples favour that.
"""
