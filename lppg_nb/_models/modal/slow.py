"""Choosing among offsets, powers of t, real decays and slow sinusoids.

A periodogram cannot tell these apart, and refinement cannot turn one kind into another. So mixtures of them
are fitted, the cheapest first, and each is charged for its unknowns.
"""

from functools import partial
from itertools import product

import numpy as np

from ..._runtime.arrays import Array
from ..._solver.problem import Problem
from .fit import Fit
from .noise import Levels
from .peaks import trial_rates
from .pruning import refine
from .scatter import Scatter
from .statistics import crowding, log_misfit, price_of_unknowns
from .steps import descended

# Up to a cubic. Higher degrees follow red noise, and swing wildly in a forecast.
MOST_TERMS = 4
# A mode is slow if a trend could follow it: half a cycle over the samples for each of the trend's zeros.
SLOW_TURN = (MOST_TERMS - 1) * np.pi
# Mixtures go up to this rank. More real decays than this cannot be told apart in double precision.
MOST_RANK = 6


def simplest(
    problem: Problem, fit: Fit, ceiling: int, noise: Levels | None = None, trends_only: bool = False
) -> Fit:
    """Return the fit with the best mixture for its slow part; the same object if it has that already.

    `noise` is the level near frequency zero, by default white.
    """
    fit = _chosen(problem, fit, ceiling, 0.0, noise, trends_only)
    if not trends_only and fit.scatter.real and fit.scatter.regular and len(fit.scatter.lengths) == 1:
        fit = _chosen(problem, fit, ceiling, np.pi, None, False)  # Decays whose sign alternates.
    return fit


def most_terms(scatter: Scatter) -> int:
    """Return the most terms that a trend may have. On several time axes it is an offset alone."""
    return MOST_TERMS if len(scatter.lengths) == 1 else 1


def _chosen(
    problem: Problem, fit: Fit, ceiling: int, centre: float, noise: Levels | None, trends_only: bool
) -> Fit:
    scatter, slow = fit.scatter, _slow_modes(fit, centre)
    if len(slow) == 0 and (centre or not scatter.terms):
        return fit
    own, others = fit.alone(slow), np.delete(fit.exponents, slow, axis=0)
    price, coloured = partial(price_of_unknowns, scatter), noise is not None and np.isfinite(noise.cells[0])

    def cost(trial: Fit) -> float:
        rise = log_misfit(scatter, trial.misfit) - log_misfit(scatter, fit.misfit)
        if noise is not None and coloured:
            change = np.array([trial.misfit - fit.misfit])
            rise = float((np.sign(change) * noise.evidence(fit, np.abs(change)))[0])
        return rise + crowding(fit) * price(trial.rank, trial.scatter.terms)

    most = min(MOST_RANK, own.rank + max(ceiling - fit.rank, 0))
    best, mixer = own, _Mixer(own, centre)
    for rank, terms, *modes in sorted(_mixtures(scatter, most, centre), key=lambda each: price(*each[:2])):
        if price(rank, terms) > price(best.rank + 1, best.scatter.terms):
            break  # One more mode has not paid, so two will not.
        if trends_only and any(modes):
            continue
        if coloured and terms < scatter.terms - 1:
            continue  # Each term that goes adds its power to the noise, by which the next must be judged.
        # Refinement stops within a fraction of a nat of its minimum, which must not pass for a gain.
        if cost(trial := mixer.fitted(terms, *modes)) < cost(best) - (best is own) * _same_kinds(trial, own):
            best = trial
    if best is own:
        return fit
    whole = Fit(scatter.with_terms(best.scatter.terms), np.vstack([others, best.exponents]))
    return min(fit, refine(problem, whole), key=cost)


def _slow_modes(fit: Fit, centre: float) -> Array:
    """Return the indices of the modes that another kind of term might replace, the slowest first."""
    scatter = fit.scatter
    turns = np.abs(scatter.wrapped(fit.exponents.imag - centre)) * scatter.spans
    folds = np.abs(fit.exponents.real) * scatter.spans
    # A real sinusoid that dies within a radian is hard to tell from two decays, however fast that is.
    slow = turns < np.maximum(SLOW_TURN, folds) if scatter.real else np.hypot(turns, folds) < SLOW_TURN
    order = np.argsort(np.hypot(turns, folds).sum(axis=1))
    order = order[slow.all(axis=1)[order]]
    return order[np.cumsum(scatter.orders(fit.exponents[order])) <= MOST_RANK]


def _mixtures(scatter: Scatter, most: int, centre: float) -> list[tuple[int, int, int, int]]:
    """List the rank, and the numbers of terms, oscillations and real decays, of each mixture up to a rank."""
    terms = [scatter.terms] if centre else range(1 + most_terms(scatter))
    # Without damping, the only real decay is the constant: an offset, or one whose sign alternates.
    decays = 0 if not scatter.real else int(centre > 0) if scatter.undamped else most
    mixtures = product(terms, range(most + 1), range(decays + 1))
    ranked = [(t + (1 + scatter.real) * s + d, t, s, d) for t, s, d in mixtures]
    return [each for each in ranked if each[0] <= most]


class _Mixer:
    """Fits each mixture by adding the most promising mode to the one before it."""

    def __init__(self, own: Fit, centre: float) -> None:
        self.scatter = scatter = own.scatter
        rates, turning = np.array(trial_rates(scatter)), scatter.orders(own.exponents) > scatter.real
        self.oscillations = np.vstack([own.exponents[turning], rates + 1j * (centre - np.pi / scatter.spans)])
        self.decays = np.vstack([own.exponents[~turning], rates + 1j * centre])
        self.known: dict[tuple[int, int, int], Fit] = {}

    def fitted(self, terms: int, oscillating: int, decaying: int) -> Fit:
        if (key := (terms, oscillating, decaying)) not in self.known:
            self.known[key] = self._new(*key)
        return self.known[key]

    def _new(self, terms: int, oscillating: int, decaying: int) -> Fit:
        if not oscillating and not decaying:
            return Fit.empty(self.scatter.with_terms(terms))
        before = self.fitted(terms, oscillating - (not decaying), max(decaying - 1, 0))
        starts = self.decays if decaying else self.oscillations
        trials = (Fit(before.scatter, np.vstack([before.exponents, start])) for start in starts)
        return descended(min(trials, key=lambda trial: trial.misfit))


def _same_kinds(first: Fit, second: Fit) -> bool:
    return (first.rank, len(first), first.scatter.terms) == (second.rank, len(second), second.scatter.terms)
