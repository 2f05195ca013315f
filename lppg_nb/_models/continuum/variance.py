"""How far a reading in a gap would lie from the continuum: as far as the model's own draws are missed."""

from dataclasses import replace
from math import ceil

import numpy as np
from scipy.ndimage import uniform_filter

from ..._runtime import arguments
from ..._runtime.arrays import Array
from ..._solver.problem import Problem
from .layers import Spectrum
from .remainder import Baseline, Remainder, Shown

# Draws for each pattern of gaps, which together cost about as much as the recovery. Dense ones cost little.
DRAWS = 6
DENSE_DRAWS = 32
# So few are pooled over this many neighbouring entries.
NEIGHBOURS = 15
# A peak may lie anywhere within this many resolution cells; within more, if fewer samples than this see it.
CELLS = 2.0
ENOUGH_SAMPLES = 200


def variance(problem: Problem, baseline: Baseline, shown: Shown, spectrum: Spectrum) -> Array:
    """Return the mean square of the misses at each entry, plus the noise's."""
    remainder = Remainder(problem, baseline, shown)
    layout = problem.layout
    rng = arguments.generator(None)
    pairs = list(zip(problem.groups, remainder.posteriors, strict=True))
    scales = remainder.scales
    draws = ceil((DENSE_DRAWS if remainder.dense else DRAWS) / min(len(group.channels) for group, _ in pairs))
    total = np.zeros((len(scales), np.prod(layout.lengths)))
    smooth = _less_sure(remainder, spectrum)
    for _ in range(draws):
        truths = []
        for group, posterior in pairs:
            truth, posterior.values = posterior.drawn(smooth, rng, len(group.channels))
            truths.append(truth.reshape(len(truth), -1))
        found = layout.rows(
            remainder.signal([each.solve(spectrum, None, None) for _, each in pairs]) - baseline.signal
        )
        for (group, _), truth in zip(pairs, truths, strict=True):
            own = scales[group.channels]
            total[group.channels] += (
                np.mean(np.abs(found[group.channels] / np.where(own > 0, own, 1) - truth) ** 2, axis=0)
                / draws
            )
    side = [1] + [2 * int(NEIGHBOURS ** (1 / len(layout.lengths)) / 2) + 1] * len(layout.lengths)
    gaps = layout.grids(~problem.observed).astype(float)
    sums, counts = (uniform_filter(each, side) for each in (total.reshape(gaps.shape) * gaps, gaps))
    pooled = (sums.clip(0) / np.maximum(counts, 1 / np.prod(side))).reshape(total.shape)
    return layout.signal(
        scales**2 * (pooled + spectrum.noise / np.median(problem.sample_weights[problem.observed]))
    )


def _less_sure(remainder: Remainder, spectrum: Spectrum) -> Spectrum:
    """Return a smoother, larger spectrum to draw from, which allows for the learnt one's sampling error."""
    powers = []
    for index, (layer, power) in enumerate(zip(remainder.layers, spectrum.powers, strict=True)):
        seen = max(1, sum(each.seen[index] * len(each.values) for each in remainder.posteriors))
        width = (CELLS * max(1, ENOUGH_SAMPLES / seen)) ** (1 / len(layer.lengths))
        # The samples give a variance to within this share.
        powers.append(layer.smoothed(power, width).clip(0) * (1 + (2 / seen) ** 0.5))
    return replace(spectrum, powers=powers)
