"""Which samples to set aside, so that predicting them is as hard as filling the gaps."""

import numpy as np
from scipy import ndimage

from .._runtime.arrays import Array
from .._solver.channels import Layout
from .._solver.folds import Fold
from .._solver.problem import Problem

# Enough to tell models apart, while the rest still behaves like the whole.
HELD_SHARE = 0.12
# A short record is split several ways, until this many samples have been held out in all.
ENOUGH_HELD = 32
MOST_FOLDS = 4
# With fewer samples nothing is left to fit.
FEWEST_SAMPLES = 4
# Samples are held out in runs as long as the gaps, but each fold gets at least this many runs.
FEWEST_RUNS = 4
# A held sample counts by the spacing of this many samples on each side: it stands for the gaps around it.
# Otherwise a schedule that is dense at the start would be judged where there is nothing to fill.
SPACING_NEIGHBOURS = 4
# A piece of a line is this long, which is more than any usual patch can bridge.
PIECE = 32


def split(problem: Problem, enough: float = ENOUGH_HELD, weight: float = 1.0) -> list[Fold]:
    """Return disjoint folds that hold out about `enough` samples or more; none if there are too few."""
    if problem.count < FEWEST_SAMPLES:
        return []
    layout = problem.layout if problem.layout.time_axes else Layout.of_time(problem.samples.shape)
    observed = layout.grids(problem.observed)
    labels, count = _runs(observed)
    labels = layout.signal(labels)
    size = max(1, round(HELD_SHARE * count))
    order = problem.rng.permutation(np.arange(1, count - 1))  # The two ends would need extrapolation.
    wanted = int(np.ceil(enough / (HELD_SHARE * problem.count)))
    folds = []
    sample_weights = problem.with_capped_weights().sample_weights * layout.signal(_spacing(observed))
    for index in range(min(wanted, MOST_FOLDS, len(order) // size)):
        held = np.isin(labels, order[index * size : (index + 1) * size], kind="table")
        held.flat[problem.unlifted] = False  # Nothing could predict these.
        if not held.any():
            continue
        folds.append(
            Fold(
                problem.without(held),
                held,
                problem.samples[held],
                sample_weights[held],
                problem.count // count,
                weight,
            )
        )
    return folds


def split_beside_gaps(problem: Problem) -> list[Fold]:
    """Return a fold of samples that lie beside gaps, in all channels. Whole lines are held in short pieces.

    k-space has nearly all its energy in a centre that is never missing, and so must not be held. A few whole
    lines of the rest might hold nothing but noise.
    """
    layout = problem.layout
    observed = layout.grids(problem.observed)
    beside = observed & ndimage.maximum_filter(~observed, (1, *[3] * len(layout.lengths)))
    pieces = []
    for axis, length in enumerate(layout.lengths, 1):
        is_along_lines = (observed == observed.take([0], axis=axis)).all()
        pieces.append(np.arange(length) // (min(PIECE, length) if is_along_lines else 1))
    chosen = problem.rng.random([each[-1] + 1 for each in pieces]) < HELD_SHARE
    held = layout.signal(beside & chosen[np.ix_(*pieces)])
    if np.count_nonzero(held) < ENOUGH_HELD:
        return split(problem)
    sample_weights = problem.with_capped_weights().sample_weights[held]
    return [Fold(problem.without(held), held, problem.samples[held], sample_weights, PIECE)]


def _spacing(observed: Array) -> Array:
    """Return at each sample the mean distance between the samples around it."""
    indices = np.flatnonzero(observed)
    index = np.arange(len(indices))
    before = np.maximum(index - SPACING_NEIGHBOURS, 0)
    after = np.minimum(index + SPACING_NEIGHBOURS, index[-1])
    spacing = np.zeros(observed.shape)
    spacing.flat[indices] = (indices[after] - indices[before]) / (after - before)
    return spacing


def _runs(observed: Array) -> tuple[Array, int]:
    """Label groups of samples that resemble the gaps, so that predicting one is as hard as filling a gap.

    The first axis runs over channels. Where whole lines are missing, or all channels have the same gaps, a
    group is whole lines. Where gaps are longer than chance would make
    them, it is a run of that length. Gaps get the label -1.
    """
    pattern = observed
    for axis in range(observed.ndim):
        line = pattern.take([0], axis=axis)
        if (
            (axis == 0 or not line.all())
            and line.sum() >= FEWEST_RUNS / HELD_SHARE / 2
            and (pattern == line).all()
        ):
            pattern = line
    indices = np.flatnonzero(pattern)
    gaps = np.diff(indices, prepend=-1, append=pattern.size) - 1
    typical = (gaps @ gaps) / max(gaps.sum(), 1)  # The length of the gap that a missing entry lies in.
    by_chance = 2 * pattern.size / len(indices) - 1
    length = int(np.clip(typical / by_chance, 1, max(1, HELD_SHARE * len(indices) / FEWEST_RUNS)))
    labels = np.full(pattern.shape, -1)
    labels.flat[indices] = np.arange(len(indices)) // length
    return np.broadcast_to(labels, observed.shape), int(labels.max()) + 1
