"""The paper's own assumption, that the Hankel matrix is of low rank, tuned on held samples.

It takes reweighted least-squares steps toward the least log-determinant. `search` raises the rank and then
beta while the held samples are predicted better, and serves where no spectrum can be learnt: very few
samples, or no time axes. `polish` takes a few such steps from the continuum's estimate, and scales the change
in the gaps by least squares on the held samples.
"""
