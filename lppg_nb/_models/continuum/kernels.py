"""Jitted loops of the continuum. Coefficients are flat, with one row for each signal."""

import numpy as np

from ..._runtime.arrays import Array
from ..._runtime.jit import kernel


@kernel
def smooth_middle(values: Array, memory: float, warm_up: int) -> None:
    """Smooth a 3-D array in place along its circular middle axis, by a two-sided exponential, twice.

    The cost does not depend on the width, and no term is negative, so small values keep their accuracy.
    """
    length = values.shape[1]
    width = values.shape[2]
    level = np.empty(width)
    gain = 1 / (1 - memory**warm_up)
    for index in range(values.shape[0]):
        block = values[index]
        for sweep in range(4):
            first, step = (0, 1) if sweep % 2 else (length - 1, -1)
            level[:] = 0
            for i in range(length - warm_up, length):
                for j in range(width):
                    level[j] = memory * level[j] + (1 - memory) * block[first + step * i, j]
            level *= gain
            if width == 1:
                last = level[0]
                for i in range(length):
                    last = memory * last + (1 - memory) * block[first + step * i, 0]
                    block[first + step * i, 0] = last
                continue
            for i in range(length):
                row = block[first + step * i]
                for j in range(width):
                    level[j] = memory * level[j] + (1 - memory) * row[j]
                    row[j] = level[j]


@kernel
def turn(slopes: Array, growths: Array, ridges: Array, ways: Array, out: Array, sums: Array) -> None:
    """Make the next CG directions, copy them to `out`, and add their energies under the prior to `sums`.

    All arrays are real views, two numbers to a coefficient, here and in `advance`.
    """
    for k in range(ways.shape[0]):
        slope = slopes[k]
        way = ways[k]
        target = out[k]
        growth = growths[k]
        total = 0.0
        for i in range(way.size):
            value = slope[i] + growth * way[i]
            way[i] = target[i] = value
            total += ridges[i] * value * value
        sums[k] += total


@kernel
def advance(
    analysed: Array,
    lengths: Array,
    ways: Array,
    shrinks: Array,
    scalings: Array,
    counts: Array,
    coefficients: Array,
    slopes: Array,
    sums: Array,
) -> None:
    """Step along `ways`, put the preconditioned gradients in `slopes`, and add their sizes to `sums`."""
    for k in range(ways.shape[0]):
        pull = analysed[k]
        way = ways[k]
        own = coefficients[k]
        slope = slopes[k]
        length = lengths[k]
        total = 0.0
        for i in range(way.size):
            own[i] += length * way[i]
            gradient = pull[i] - shrinks[i] * own[i]
            slope[i] = scalings[i] * gradient
            total += counts[i] * gradient * slope[i]
        sums[k] += total


@kernel
def add_by_lag(correlations: Array, lags: Array, inside: Array, envelope: Array, matrices: Array) -> None:
    """Add a layer's covariance between the samples `inside` it to each matrix."""
    for k in range(matrices.shape[0]):
        correlation = correlations[k]
        for i in range(inside.size):
            row = matrices[k, inside[i]]
            lag = lags[i]
            for j in range(inside.size):
                row[inside[j]] += envelope[i] * envelope[j] * correlation[lag[j]]


@kernel
def sum_by_lag(matrices: Array, lags: Array, inside: Array, envelope: Array, sums: Array) -> None:
    """Apply the adjoint of `add_by_lag`."""
    for k in range(matrices.shape[0]):
        total = sums[k]
        for i in range(inside.size):
            row = matrices[k, inside[i]]
            lag = lags[i]
            for j in range(inside.size):
                total[lag[j]] += envelope[i] * envelope[j] * row[inside[j]]
