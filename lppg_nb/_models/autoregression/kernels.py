"""The loops of the autoregression. A record is flat, with the channels of one time side by side.

Time t has the window of the record that starts at time ``starts[t]``, and the filter ``which[t]``.
"""

import numpy as np

from ..._runtime.arrays import Array
from ..._runtime.jit import kernel


@kernel
def whiten(record: Array, filters: Array, which: Array, starts: Array, out: Array) -> None:
    """Write each time's filter times its window."""
    channels, width = filters.shape[1:]
    for t in range(len(out)):
        window = record[starts[t] * channels :][:width]
        for row in range(channels):
            taps = filters[which[t], row]
            total = 0 * window[0]
            for k in range(width):
                total += taps[k] * window[k]
            out[t, row] = total


@kernel
def add_unwhitened(innovations: Array, filters: Array, which: Array, starts: Array, record: Array) -> None:
    """Add the adjoint of `whiten`."""
    channels, width = filters.shape[1:]
    for t in range(len(innovations)):
        window = record[starts[t] * channels :][:width]
        for row in range(channels):
            taps = filters[which[t], row]
            value = innovations[t, row]
            for k in range(width):
                window[k] += np.conj(taps[k]) * value


@kernel
def add_precision(filters: Array, runs: Array, weights: Array, indices: Array, band: Array) -> None:
    """Add to ``band[i, d]`` the precision between the entries ``indices[i + d]`` and ``indices[i]``.

    A row of `runs` has a filter, and the first and the last start of consecutive windows with one weight.
    Running sums of the products of taps make the cost of a run independent of its length.
    """
    channels, width = filters.shape[1:]
    sums = np.zeros((width + channels, width), filters.dtype)
    times = indices // channels
    current = -1
    for run in range(len(runs)):
        which, first, last = runs[run]
        begin, end = np.searchsorted(indices, np.array([first * channels, last * channels + width]))
        if begin < end and which != current:
            current = which
            for v in range(width):
                own = sums[v + channels]
                before = sums[v]
                for d in range(width - v):
                    own[d] = before[d]
                for row in range(channels):
                    taps = filters[which, row, v:]
                    for d in range(width - v):
                        own[d] += np.conj(taps[d]) * taps[0]
        for i in range(begin, end):
            outside = sums[indices[i] - min(last, times[i]) * channels]
            for j in range(i, min(end, i + band.shape[1])):
                earliest = max(first, times[j] + 1 - width // channels)
                d = indices[j] - indices[i]
                if earliest > times[i]:
                    break
                band[i, j - i] += weights[run] * (
                    sums[indices[i] - (earliest - 1) * channels, d] - outside[d]
                )


@kernel
def fill_gram(record: Array, weights: Array, changes: Array, gram: Array) -> None:
    """Write the lower half of the windows' weighted Gram matrix, with their first time moved to the end.

    Moving all the windows on by one time changes it only where the weights change, by `changes`.
    """
    width = len(gram)
    channels = len(gram) - len(changes)
    rows = np.zeros((channels, width), gram.dtype)
    for t in range(len(weights)):
        window = record[t * channels :][:width]
        for row in range(channels):
            own = rows[row]
            value = weights[t] * window[row]
            for k in range(width):
                own[k] += value * np.conj(window[k])
    rest = width - channels
    gram[rest:, :rest] = rows[:, channels:]
    gram[rest:, rest:] = rows[:, :channels]
    for u in range(rest):
        for v in range(min(u + 1, channels)):
            gram[u, v] = changes[u, v] + np.conj(rows[v, u])
        if u >= channels:
            own = gram[u, channels:]
            change = changes[u, channels:]
            before = gram[u - channels]
            for v in range(u + 1 - channels):
                own[v] = change[v] + before[v]


@kernel
def fill_inverse_diagonal(factor: Array, out: Array) -> None:
    """Write the diagonal of a banded matrix's inverse from its Cholesky factor, by Takahashi's recursion."""
    count, width = factor.shape
    # The inverse within the band of the rows after i, each entry at its indices modulo the width.
    near = np.zeros((width, width), factor.dtype)
    column = np.zeros(width, factor.dtype)
    for i in range(count - 1, -1, -1):
        own = i % width
        pivot = factor[i, 0].real
        reach = min(width, count - i)
        column[:] = 0
        for d in range(1, reach):
            if factor[i, d] != 0:
                row = near[(i + d) % width]
                value = factor[i, d] / pivot
                for k in range(width):
                    column[k] -= np.conj(row[k]) * value
        out[i] = pivot**-2
        for d in range(1, reach):
            out[i] -= (np.conj(column[(i + d) % width]) * factor[i, d]).real / pivot
        column[own] = out[i]
        near[:, own] = column
        near[own] = np.conj(column)
