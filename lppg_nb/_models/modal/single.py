"""Searching for the modes of one problem, whose monitor follows the search."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._methods.reweighted import Reweighted
from ..._runtime.arrays import EXACT, Array
from ..._solver import driver
from ..._solver.problem import Problem, UnevenProblem
from ..._solver.state import State
from .core.fits import Fits, empty_fit, refined
from .evidence.criteria import SIGNIFICANCE, better_of, peak_price
from .evidence.peaks import best_peaks
from .fit import Fit
from .method import ModalState, ModalSteps
from .packing import packed_rows, unpacked
from .records import samples_of
from .search.goal import Goal
from .search.greedy import STRONG_MODES, select
from .search.noises import with_channel_noise
from .search.pipeline import first_fits, search
from .search.subspace import restated

# The reweighted steps that look for hidden modes: a small beta, accurate solves, and a modal fit after each
# burst of steps. Without a rank only the first two run, since most signals that get there are merely noisy.
BETA = 1e-3
INNER_TOL = 0.01
BURSTS = (4, 8, 16, 32)
BLIND_BURSTS = (4, 8)


def search_modes(problem: Problem, rank: int | None, start: Array | None = None, pure: bool = False) -> Fit:
    """Return the best fit up to the user's `rank`, searching on from the modes of a complete `start`.

    The signal of a `pure` fit is its modes and trend alone, with no wander.
    """
    goal = replace(_goal(problem, rank), pure=pure)
    fits = first_fits(samples_of(problem), goal)
    if start is not None:
        fits = _from_signal(
            fits, start, np.minimum(goal.ceiling(fits), rank or STRONG_MODES) - fits.trend_terms
        )
    return Fit.of(search(fits, goal))


def quick_fit(problem: Problem, rank: int | None) -> Fit:
    """Return the modes that the periodogram reveals in white noise, with no restarts."""
    goal = _goal(problem, rank)
    return Fit(with_channel_noise(first_fits(samples_of(problem), goal), goal))


def modes_of(problem: Problem, signal: Array, rank: int) -> Fit:
    """Return the best fit of at most this rank, given a low-rank estimate of the signal."""
    if rank == 0:
        return Fit(empty_fit(samples_of(problem)))
    goal = Goal(rank, rank)
    nothing = first_fits(samples_of(problem), goal)
    own = refined(_from_signal(nothing, signal, np.maximum(goal.ceiling(nothing) - nothing.trend_terms, 1)))
    if goal.ceiling(nothing)[0] == 0:
        return Fit(own)
    if not own.exact[0]:
        own = better_of(own, select(nothing, goal))
    return Fit.of(search(own, goal))


def has_significant_peak(problem: Problem) -> bool:
    """Say whether the periodogram of a problem's samples has a peak that white noise would seldom give."""
    nothing = empty_fit(samples_of(problem))
    return bool(best_peaks(nothing, 1).evidence[0, 0] > peak_price(nothing.samples, SIGNIFICANCE)[0])


def unpacked_fit(problem: Problem, row: Array) -> Fit:
    """Rebuild the fit to a problem that a row of `Fit.packed` describes."""
    return Fit(unpacked(samples_of(problem), [row]))


def refitted(problem: Problem, fits: Fits) -> Fit:
    """Return the same modes and noise, refined on other samples that already have their gains."""
    noise = replace(fits.samples.noise, gains=np.ones(fits.samples.noise.gains.shape))
    rows = packed_rows(fits.exponents, fits.trend_terms, noise)
    return Fit(refined(unpacked_fit(problem, rows[0]).fits))


def _from_signal(fits: Fits, signal: Array, ranks: Array) -> Fits:
    rows = fits.grid.layout.rows(signal) * fits.samples.noise.gains[:, :, None]
    return restated(fits, rows - fits.signal, ranks)


def _goal(problem: Problem, rank: int | None) -> Goal:
    completions = partial(_completions, problem, BURSTS if rank else BLIND_BURSTS)
    return Goal(
        rank,
        min(problem.operator.matrix_shape),
        watch=partial(_show, problem),
        completions=None if isinstance(problem, UnevenProblem) else completions,
    )


def _show(problem: Problem, fits: Fits) -> None:
    state = ModalState(Fit(fits))
    driver.record(ModalSteps(), problem.scaled(state.fit.gains), state, state.residual)


def _completions(problem: Problem, bursts: tuple[int, ...], fits: Fits, rank: int) -> Iterator[Array]:
    problem = problem.scaled(Fit(fits).gains)
    method = Reweighted(beta=BETA * problem.balanced_beta, inner_tol=INNER_TOL)
    state: State = method._start(problem, rank, None)
    for steps in bursts:
        state = driver.run(method, problem, state, EXACT, steps).state
        yield problem.layout.rows(state.signal)[None]
