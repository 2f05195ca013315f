"""Noise that channels have in common. It is no fresh evidence: eight copies of a record are one record."""

import numpy as np

from ..._runtime import arguments
from ..._runtime.arrays import energy
from .fit import Fit, diagnostic

# Power steps toward the largest eigenvalue. One that matters is several times the rest, and shows quickly.
STEPS = 8
# The largest eigenvalue of independent noise strays above its limit by less than this many of its own units
# (Tracy and Widom's law) all but one time in a thousand.
STRAY = 3.3
# With fewer spare samples in a channel, shared noise cannot be told from modes that are still to be found.
FEWEST_SPARE = 32


@diagnostic
def copies(fit: Fit) -> float:
    """Return how many channels amount to one: the largest eigenvalue of the residuals' correlation.

    What chance adds to it is taken out, by Marchenko and Pastur's law. Independent channels give 1.
    """
    scatter = fit.scatter
    spare = scatter.count / scatter.channels - fit.rank
    if scatter.channels == 1 or spare < FEWEST_SPARE or fit.nearly_exact:
        return 1.0
    groups = []
    for each, parts in zip(scatter.sampled, fit.residuals, strict=True):
        rows = scatter.joined(parts)
        groups.append((each.group.places, rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-150)))
    size = max(places[-1] for places, _ in groups) + 1
    common = arguments.generator(None).standard_normal(size).astype(groups[0][1].dtype)
    for _ in range(STEPS):
        unit, common = common / (np.linalg.norm(common) or 1), np.zeros_like(common)
        for places, rows in groups:
            common[places] += (rows @ unit[places].conj()).conj() @ rows
    largest, ratio = energy(common) ** 0.5, scatter.channels / spare
    root = 1 + ratio**0.5
    if largest <= root**2 + STRAY * root * (spare**-0.5 + scatter.channels**-0.5) ** (1 / 3) / spare**0.5:
        return 1.0
    middle = (largest + 1 - ratio) / 2
    return float(middle + np.sqrt(middle**2 - largest))


@diagnostic
def overstatement(fit: Fit) -> float:
    """Return the factor by which a likelihood that takes the channels for independent overstates evidence."""
    return (
        copies(fit) * fit.scatter.reached_by(fit.scatter.channels / copies(fit)) / fit.scatter.threshold
        if copies(fit) > 1
        else 1.0
    )
