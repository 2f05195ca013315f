"""Modes that hide each other: with few samples for each, their aliases fill the periodogram like noise."""

from collections.abc import Iterator

import numpy as np

from ..._methods.reweighted import Reweighted
from ..._runtime.arrays import EXACT, Array
from ..._solver import driver
from ..._solver.problem import Problem
from .esprit import esprit
from .fit import Fit
from .peaks import best_peaks
from .pruning import refine, restated
from .pursuit import pursue
from .statistics import evidence, score
from .verdicts import is_settled

# Modes can hide with fewer samples than this for each unknown.
CROWDED = 6.0
# The reweighted steps that then look for them: small beta, accurate solves, and a modal fit after each burst.
BETA, INNER_TOL, BURSTS = 1e-3, 0.01, (4, 8, 16, 32)
# Without a rank, the search assumes this many samples for each unknown. It is kept small, and takes only the
# first two bursts, since most signals that reach it are merely noisy.
BLIND_SAMPLES, MOST_BLIND_RANK, BLIND_BURSTS = 1.4, 48, BURSTS[:2]
# Hidden modes show only when fitted together. So many peaks are tried at once, and are suspect with this
# share of the evidence that they would need. Noise reaches it about one time in seven.
HIDING, SUSPECT = 4, 0.65


def unhidden(problem: Problem, fit: Fit, rank: int | None, ceiling: int, thorough: bool) -> Fit:
    """Return the fit, or a better one by costlier means if the samples are few for the user's `rank`."""
    if rank is None:
        ceiling = min(ceiling, int(problem.count / (BLIND_SAMPLES * problem.unknowns_per_mode)))
        crowded = thorough and ceiling <= MOST_BLIND_RANK
    else:
        crowded = problem.count < CROWDED * problem.unknowns_per_mode * rank
    if not crowded or ceiling < 1:
        return fit
    bursts = (BURSTS if rank else BLIND_BURSTS) if thorough and fit.scatter.regular else ()
    attempts = _attempts(problem, fit, ceiling, bursts)
    # With very few samples, the modes not yet found can pass for white noise.
    exact_only = rank is not None and problem.are_few(rank)
    while not fit.exact:
        if not exact_only and is_settled(problem, fit) and not _may_hide_more(problem, fit, ceiling, bursts):
            break
        if (attempt := next(attempts, None)) is None:
            break
        fit = min(fit, attempt, key=score)
    return fit


def _may_hide_more(problem: Problem, fit: Fit, ceiling: int, bursts: tuple[int, ...]) -> bool:
    if fit.nearly_exact or fit.rank >= ceiling:
        return False
    trial = fit
    for _ in range(HIDING):
        trial = Fit(fit.scatter, np.vstack([trial.exponents, best_peaks(trial)[0][:1]]))
    trial, needed = refine(problem, trial, rough=True), SUSPECT * HIDING * fit.scatter.threshold
    if trial.freedom > 0 and evidence(trial, fit.misfit - trial.misfit) <= needed:
        return False
    if bursts != BLIND_BURSTS:
        return True
    # A fit of the highest rank finds over 0.4 of true noise's variance, and little of a hidden sum's.
    *_, signal = _reweighted(problem, ceiling, bursts)
    full = Fit(fit.scatter, esprit(fit.scatter, signal, ceiling, problem.rng))
    return not full.noise_variance > fit.noise_variance / 3


def _attempts(problem: Problem, fit: Fit, rank: int, bursts: tuple[int, ...]) -> Iterator[Fit]:
    """Yield fits by ever costlier means: peaks that are not yet significant, then reweighted steps."""
    yield pursue(problem, fit, rank, insist=True)
    for signal in _reweighted(problem, rank, bursts):
        yield pursue(problem, restated(problem, fit.scatter.plain, signal, rank), rank, insist=True)


def _reweighted(problem: Problem, rank: int, bursts: tuple[int, ...]) -> Iterator[Array]:
    method, state = Reweighted(beta=BETA * problem.balanced_beta, inner_tol=INNER_TOL), None
    for steps in bursts:
        state = driver.run(method, problem, state or method._start(problem, rank, None), EXACT, steps).state
        yield state.signal
