"""A vector autoregression: each time of all channels predicted from the times beside it."""
