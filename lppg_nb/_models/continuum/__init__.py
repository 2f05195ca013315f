"""A continuum of weak lines and coloured noise beside the strong modes, by sparse Bayesian learning.

What the strong modes leave is taken for a sum of *layers*. Each is a grid of frequencies at one rate of
decay, with an independent normal coefficient for each frequency. A round finds the coefficients' posterior
mean, and multiplies each variance by the energy found over the energy expected (MacKay's update), smoothed
over nearby frequencies. Held samples choose the smoothing and the floor on the noise. The posterior is exact
for few samples, and found by conjugate gradients for many. The estimate is the modes plus its mean.
"""
