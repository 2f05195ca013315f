"""Problems with some samples set aside, by which a model can judge its own settings."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .._runtime.arrays import Array, energy
from .problem import Problem


@dataclass(frozen=True)
class Fold:
    """A problem with some samples removed, and those samples.

    They were held out in runs of `run`, and `weight` is their say among other folds.
    """

    problem: Problem
    held: Array
    values: Array
    sample_weights: Array
    run: int
    weight: float = 1.0

    def predicted(self, signal: Array) -> Array:
        """Return what a signal would give for the held samples."""
        return self.problem.measurement.apply(signal)[self.held]


def squared_misses(folds: Sequence[Fold], signals: Iterable[Array]) -> Array:
    """Return by how much one signal for each fold misses each run of held samples; zero would sum to 1."""
    misses = [np.zeros(0)]
    total = 0.0
    for fold, signal in zip(folds, signals, strict=True):
        squares = fold.weight * fold.sample_weights * np.abs(fold.predicted(signal) - fold.values) ** 2
        misses.append(np.add.reduceat(squares, np.arange(0, len(squares), fold.run)))
        total += fold.weight * energy(fold.values, fold.sample_weights)
    return np.hstack(misses) / (total or 1)


def held_out_error(folds: Sequence[Fold], signals: Iterable[Array]) -> float:
    """Return the relative error of one signal for each fold on its held samples; zero would score 1."""
    return float(squared_misses(folds, signals).sum() ** 0.5)


def held_count(folds: Sequence[Fold]) -> int:
    """Return how many samples the folds hold out in all."""
    return sum(len(fold.values) for fold in folds)
