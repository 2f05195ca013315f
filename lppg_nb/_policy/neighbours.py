"""Which adjacent slices may share evidence, and which hold only noise. Each choice looks only nearby."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage, sparse
from scipy.special import gammainccinv

from .._models.continuum.stack import ROUNDS, Pooling, Stack
from .._runtime.arrays import Array, Shape

# Evidence spreads one slice in each pass. Three make about a Gaussian of 1.4 slices, a usual peak's width.
# With several batch axes, one pass on each pools as many.
PASSES = 3
# Two slices are alike if their periodograms correlate by this many standard errors, or by this much.
STANDARD_ERRORS = 3.0
CLOSE = 0.7
# So are two within this ratio of energy, if the pairs up to this far away correlate on average.
SIMILAR_ENERGY = 4.0
REGION = 8
# Across this ratio of energy, the rounding errors of one slice would swamp the other.
MOST_ENERGY_RATIO = 1e12
# Unrelated sums share a frequency with a neighbour about one time in ten, and so seldom make a longer run.
CHANCE_RUN = 3
# The chance that a slice of noise shows a line, by its own periodogram or by those pooled around it.
FALSE_ALARMS = 0.02


def reach(slices: Shape) -> int:
    """Return the distance beyond which no slice of a batch depends on another."""
    return (ROUNDS + 1) * _passes(slices) + REGION + 1


def _passes(slices: Shape) -> int:
    return PASSES if sum(length > 1 for length in slices) == 1 else 1


def pooled(stack: Stack, units: Array, slices: Shape, neighbours: bool | None) -> Pooling:
    """Link the slices that are alike, or with `neighbours` all or none. The stack's values are in `units`."""
    scales = units * stack.scales
    counts = sparse.eye_array(stack.count, format="csr")
    for first, second in _links(stack, scales, slices, neighbours):
        links = sparse.coo_array((np.full(len(first), 1 / 3), (first, second)), counts.shape)
        links = links + links.T
        step = (links + sparse.diags_array(1 - links.sum(axis=1))).tocsr()
        for _ in range(_passes(slices)):
            counts = step @ counts
    entries = counts.tocoo()
    scales = np.where(scales > 0, scales, 1)
    entries.data = entries.data * (scales[entries.col] / scales[entries.row]) ** 2
    return Pooling(counts, entries.tocsr())


def _links(
    stack: Stack, scales: Array, slices: Shape, neighbours: bool | None
) -> Iterator[tuple[Array, Array]]:
    """Yield, for each axis, the flat indices of the two slices of each link."""
    if neighbours is False:
        return
    shapes = stack.periodograms[0][:, stack.layers[0].counts > 0]
    shapes = shapes - shapes.mean(axis=1, keepdims=True)
    shapes /= np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), np.finfo(float).tiny)
    levels = 2 * np.log(np.where(scales > 0, scales, np.nan))
    numbers = stack.samples / 2 if stack.dtype == float else stack.samples
    for axis in np.flatnonzero(np.array(slices) > 1):
        indices = np.moveaxis(np.arange(stack.count).reshape(slices), axis, 0)
        first = indices[:-1]
        second = indices[1:]
        contrast = np.abs(levels[first] - levels[second])
        linked = contrast < np.log(MOST_ENERGY_RATIO)
        if neighbours is None:
            correlation = np.vecdot(shapes[first], shapes[second])
            scores = correlation * np.sqrt(np.minimum(numbers[first], numbers[second]))
            # One pair that agrees by chance must not speak for its region.
            region = _nearby_sum(np.minimum(scores, STANDARD_ERRORS)) / np.sqrt(
                _nearby_sum(np.ones(scores.shape))
            )
            likely = (region > STANDARD_ERRORS) & (contrast < np.log(SIMILAR_ENERGY))
            linked &= (scores > STANDARD_ERRORS) | (correlation > CLOSE) | likely
        yield first[linked], second[linked]


def _nearby_sum(values: Array) -> Array:
    return ndimage.convolve1d(values, np.ones(2 * REGION + 1), axis=0, mode="constant")


def in_a_run(pooling: Pooling) -> Array:
    """Say of each slice whether it is pooled with more others than chance would link."""
    return np.diff(pooling.counts.indptr) > CHANCE_RUN


def lines_come_and_go(pooling: Pooling, ranks: Array) -> Array:
    """Say of each slice whether it lies in a run of alike ones whose modal fits have different `ranks`.

    A fit that looks plain may then have missed the flank of a line, which the pooled continuum would keep.
    A line spans several slices, so a single one that differs is taken for a false alarm of its own fit.
    """
    pairs = pooling.counts.tocoo()
    others = np.bincount(pairs.row, ranks[pairs.row] != ranks[pairs.col], len(ranks))
    return in_a_run(pooling) & (others > 1)


def shows_line_alone(stack: Stack) -> Array:
    """Say of each slice whether a line stands out in its own periodograms, by Fisher's g test.

    Of m independent bins, one has over a share g of the energy with the probability ``(1 - g)**(m - 1)``.
    """
    highest = np.max([each.max(axis=1) for each in stack.periodograms], axis=0)
    numbers = np.maximum(stack.samples / 2 if stack.dtype == float else stack.samples, 2)
    return highest > numbers * (1 - _chance_of_each_bin(stack) ** (1 / (numbers - 1)))


def shows_line_together(stack: Stack, pooling: Pooling) -> Array:
    """Say of each slice whether a line stands out in the periodograms that are pooled around it.

    A mean over k slices of noise has a gamma distribution of shape k, and Bonferroni's bound covers the bins.
    """
    highest = np.max([(pooling.counts @ each).max(axis=1) for each in stack.periodograms], axis=0)
    members = 1 / pooling.counts.power(2).sum(axis=1)
    return highest * members > gammainccinv(members, _chance_of_each_bin(stack))


def _chance_of_each_bin(stack: Stack) -> float:
    bins = sum(layer.counts.sum() for layer in stack.layers)
    return FALSE_ALARMS / (bins / 2 if stack.dtype == float else bins)  # A real line has two peaks.
