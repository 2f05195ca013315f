"""Problems with some samples set aside, by which a model can judge its own settings."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from .._runtime.arrays import Array, energy, relative
from .problem import Problem


@dataclass(frozen=True)
class Fold:
    """A problem with some samples removed, and those samples.

    They were held out in runs of `run`, and `weight` is their say among other folds.
    """

    problem: Problem
    held: Array
    values: Array
    trust: Array
    run: int
    weight: float = 1.0


def held_out_error(folds: Sequence[Fold], signals: Iterable[Array]) -> float:
    """Return the relative error of one signal for each fold on its held samples; zero would score 1."""
    missed = total = 0.0
    for fold, signal in zip(folds, signals, strict=True):
        missed += fold.weight * energy(signal[fold.held] - fold.values, fold.trust)
        total += fold.weight * energy(fold.values, fold.trust)
    return relative(missed, total)


def held_count(folds: Sequence[Fold]) -> int:
    """Return how many samples the folds hold out in all."""
    return sum(len(fold.values) for fold in folds)
