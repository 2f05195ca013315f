"""The best sum of exponentials, and whether the samples settle on it."""

from collections.abc import Iterator

import numpy as np

from ..._methods.reweighted import Reweighted
from ..._runtime.arrays import EXACT, Array, relative
from ..._solver import driver
from ..._solver.problem import MOST_RANK, Problem
from ..._solver.state import State
from .esprit import esprit
from .fit import Fit
from .peaks import best_peaks
from .pruning import prune, refine
from .pursuit import pursue, shake
from .scatter import scatter_of
from .statistics import cancels, evidence, is_tangled, predicted_error, removal_costs, score

# With fewer samples than this for each unknown, the modes' aliases can hide them all in the periodogram.
CROWDED = 6.0
# The reweighted steps that then look for them: small beta, accurate solves, and a modal fit after each burst.
CROWDED_BETA, CROWDED_INNER_TOL, BURSTS = 1e-3, 0.01, (4, 8, 16, 32)
# Without a rank, such a search assumes this many samples for each unknown, and is kept small and short,
# since most signals that reach it are merely noisy.
BLIND_SAMPLES, MOST_BLIND_RANK, BLIND_BURSTS = 1.4, 48, 2
# A fit is beyond doubt if each mode has this many times the evidence that it needs. Measured signals,
# which are no exact sums, tail off in modes that barely pass.
CLEAR_EVIDENCE = 2.0
# The error of a frequency grows with distance. Gaps scattered over the record lie at most this many times
# further from the samples' centre than the samples do.
ORDINARY_REACH = 1.6
# The x0 of a call without a rank is searched for this many modes.
START_RANK = 32


def from_signal(problem: Problem, signal: Array, rank: int) -> Fit:
    """Return the roughly refined fit of the modes in a complete signal."""
    return refine(
        problem, Fit(scatter_of(problem), esprit(scatter_of(problem), signal, rank, problem.rng)), rough=True
    )


def quick_fit(problem: Problem, rank: int | None) -> Fit:
    """Return the modes that the periodogram reveals, up to the user's `rank`."""
    return _grown(problem, Fit.empty(scatter_of(problem)), _ceiling(problem, rank))


def _grown(problem: Problem, fit: Fit, ceiling: int) -> Fit:
    fit = pursue(problem, fit, ceiling)
    return fit if fit.nearly_exact or _is_clear(fit) else shake(problem, fit, ceiling)


def first_fit(problem: Problem, rank: int | None, start: State | None = None, thorough: bool = True) -> Fit:
    """Return the modal fit up to the user's `rank`. If `thorough`, look for modes that hide each other."""
    fit, ceiling = Fit.empty(scatter_of(problem)), _ceiling(problem, rank)
    if start is not None and ceiling > 0:
        fit = prune(problem, from_signal(problem, start.signal, min(ceiling, rank or START_RANK)), ceiling)
    fit = _grown(problem, fit, ceiling)
    if rank is None:
        ceiling = min(ceiling, int(problem.count / (BLIND_SAMPLES * problem.unknowns_per_mode)))
        crowded = thorough and 0 < ceiling <= MOST_BLIND_RANK
    else:
        crowded = ceiling > 0 and problem.count < CROWDED * problem.unknowns_per_mode * rank
    if not crowded:
        return fit
    bursts = (BURSTS if rank else BURSTS[:BLIND_BURSTS]) if thorough else ()
    attempts = _crowded_attempts(problem, fit, ceiling, bursts)
    # With very few samples, the modes not yet found can pass for white noise.
    exact_only = rank is not None and problem.are_few(rank)
    while not (fit.exact or (not exact_only and is_settled(problem, fit))):
        if (attempt := next(attempts, None)) is None:
            break
        fit = min(fit, attempt, key=score)
    return fit


def _ceiling(problem: Problem, rank: int | None) -> int:
    most = (problem.count - 1) // problem.unknowns_per_mode
    return min(rank or MOST_RANK, most, *problem.operator.matrix_shape)


def _crowded_attempts(problem: Problem, fit: Fit, rank: int, bursts: tuple[int, ...]) -> Iterator[Fit]:
    """Yield fits by ever costlier means: peaks that are not yet significant, then reweighted steps."""
    yield (fit := pursue(problem, fit, rank, insist=True))
    if not is_white(fit):  # Pruning to the ceiling may have freed a stuck fit.
        yield pursue(problem, fit, rank, insist=True)
    method = Reweighted(beta=CROWDED_BETA * problem.balanced_beta, inner_tol=CROWDED_INNER_TOL)
    state: State | None = None
    for steps in bursts:
        state = driver.run(method, problem, state or method._start(problem, rank, None), EXACT, steps).state
        yield pursue(problem, from_signal(problem, state.signal, rank), rank, insist=True)


def is_white(fit: Fit) -> bool:
    """Say whether the residual's periodogram has no significant peak."""
    return fit.exact or not (best_peaks(fit)[1][:1] > 1).any()


def is_determined(problem: Problem, fit: Fit) -> bool:
    """Say whether the fit's predicted error is below the noise, times what any forecast would add."""
    if len(fit) == 0 or fit.freedom <= 0:
        return False
    times, lengths = np.hstack([each.times for each in fit.scatter.sampled]), np.array(fit.scatter.lengths)
    over_grid = np.hypot(lengths / np.sqrt(12), times.mean(axis=1) - lengths / 2)
    reach = max(1.0, (over_grid / np.maximum(times.std(axis=1), 1)).max() / ORDINARY_REACH)
    return predicted_error(fit, problem.rng) <= reach * relative(
        fit.noise_variance * problem.count, problem.energy
    )


def is_exact(problem: Problem, fit: Fit) -> bool:
    """Say whether the fit is at rounding error in the gaps as well as at the samples."""
    return fit.exact and not (is_tangled(fit) and (cancels(fit) or predicted_error(fit, problem.rng) > EXACT))


def is_settled(problem: Problem, fit: Fit) -> bool:
    """Say whether the samples are plainly this sum of exponentials plus white noise."""
    if fit.nearly_exact and is_tangled(fit):
        return False
    return _is_clear(fit) and is_white(fit) and is_determined(problem, fit)


def _is_clear(fit: Fit) -> bool:
    costs = removal_costs(fit, exponents_move=True) if len(fit) else [0.0]
    return bool(evidence(fit, min(costs)) > CLEAR_EVIDENCE * fit.scatter.threshold)


def modes_of(problem: Problem, signal: Array, rank: int) -> Fit:
    """Return the best fit of at most this rank that starts from the modes of a low-rank estimate."""
    rank = min(rank, (problem.count - 1) // problem.unknowns_per_mode or 1)
    fit = refine(problem, from_signal(problem, signal, rank))
    if fit.exact:
        return prune(problem, fit, rank)
    others = (_grown(problem, start, rank) for start in (fit, Fit.empty(scatter_of(problem))))
    return min(fit, *others, key=score)
