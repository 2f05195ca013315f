"""Choosing the rank, window and beta of the low-rank estimate on held-out samples."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._lowrank.svd import footprint
from .._methods import driver
from .._methods.problem import Problem
from .._methods.reweighted import Reweighted, ReweightedState
from .._methods.state import Guess, State
from .._modes.fit import NEARLY_EXACT
from .._operators.multilevel import checked_window
from .._operators.registry import built_in
from .._runtime import memory
from .._runtime.arrays import Array, Shape
from .holdout import Fold, held_out_error

# The ceiling when no rank is given. Time grows as its square.
MOST_RANK = 200
# Each stage starts from the one before. Started cold, a high rank fits the gaps' zeros instead.
RANK_GROWTH = 1.5
# A stage takes these many steps, and goes on while they cut the misfit by this factor: on clean samples
# the lowest rank that fits must get there first, since any higher one leaves missing end samples free.
STAGE_STEPS, COLLAPSE = 3, 10.0
# The search ends after this many stages that cut the error by less than this share.
PATIENCE, LEAST_GAIN = 2, 0.02
# Above this error the fit has not found the signal yet, and stages without gain prove nothing.
CLUELESS_ERROR = 0.7
# Errors this close are a tie, which goes to the lower rank and the larger beta.
TIE = 0.004
# An error this small leaves nothing to choose.
PERFECT = 1e-8
# Singular values that fall by this factor from one to the next suggest the true rank.
CLEAR_GAP = 3.0
# On measured signals a window of this share of each axis fills gaps a little better than one of half.
FIRST_WINDOW_SHARE = 0.3
# Shorter windows are tried in steps of this factor, down to this length.
WINDOW_FACTOR, SHORTEST_WINDOW = 3.0, 4
# In a window of up to this many entries, every rank can be afforded.
SMALL_WINDOW = 128
# A shorter window gives up resolution, so it is tried only where the prediction is at least this poor,
# and taken only if it cuts the error by this share.
POOR_ERROR, LEAST_WINDOW_GAIN = 0.1, 0.05
# Multiples of beta*. A larger one removes more noise at the samples, and is kept unless it predicts worse.
# The last is tried only below a clear gap, where what it removes is surely noise.
BETAS = (1.0, 10.0, 100.0)
# Unasked, the rank stops at this many samples for each unknown: beyond it the gain is slight and the cost
# high. Up to a rank that costs little, it goes on to the second figure, which short records gain from.
SAMPLES_PER_UNKNOWN, CHEAP_RANK, SAMPLES_PER_CHEAP_UNKNOWN = 2.0, 18, 1.2


@dataclass(frozen=True, kw_only=True)
class Brisk(Reweighted):
    """Reweighted steps that end once the signal has roughly settled.

    At the high rank that a measured signal wants, further steps only fit its noise.
    """

    inner_tol: float = 0.3
    _noise_share: ClassVar[float] = 0.4


@dataclass(frozen=True)
class Setting:
    """Rank, beta as a multiple of beta*, and a window if the search chose one; with their held-out error."""

    rank: int
    multiple: float = BETAS[0]
    window: Shape | None = None
    error: float = np.inf

    def applied_to(self, problem: Problem) -> Problem:
        if self.window is None:
            return problem
        return replace(problem, operator=built_in(problem.samples.shape, self.window))


@dataclass(frozen=True)
class Trial:
    """A setting, and the signal that it gave on each fold."""

    setting: Setting
    folds: Sequence[Fold]
    states: Sequence[State | None]

    @property
    def error(self) -> float:
        return self.setting.error

    def at_window(self, window: Shape) -> "Trial":
        """Return the same signals under another window, not yet tried."""
        setting = replace(self.setting, window=window)
        operator = setting.applied_to(self.folds[0].problem).operator
        folds = [fold.with_operator(operator) for fold in self.folds]
        return Trial(setting, folds, [state and Guess(state.signal) for state in self.states])

    def then(self, rank: int | None = None, multiple: float | None = None) -> "Trial":
        """Try another rank or beta, starting from these signals."""
        setting = Setting(rank or self.setting.rank, multiple or self.setting.multiple, self.setting.window)
        folds, states = self.folds, self.states
        ends = [stage(fold.problem, setting, state) for fold, state in zip(folds, states, strict=True)]
        error = held_out_error(folds, (end.signal for end in ends))
        return Trial(replace(setting, error=error), folds, ends)


def stage(problem: Problem, setting: Setting, previous: State | None) -> State:
    """Take a few reweighted steps at a setting."""
    method = Brisk(beta=setting.multiple * problem.balanced_beta)
    state = method._start(problem, setting.rank, previous)
    while True:
        before, end = state.noise, driver.run(method, problem, state, None, STAGE_STEPS).state
        assert isinstance(end, ReweightedState)
        state = end
        if not PERFECT / COLLAPSE < state.noise < before / COLLAPSE:
            return state


def rising_ranks(most: int) -> Iterator[int]:
    """Yield the ranks of the stages, ending at `most`."""
    rank = 1
    while rank * RANK_GROWTH**0.25 < most:  # A stage just short of the last would only repeat it.
        yield rank
        rank = max(rank + 1, int(RANK_GROWTH * rank))
    yield most


def search(folds: Sequence[Fold], ceiling: int | None, at_least: int, choose_window: bool) -> Trial:
    """Return the best setting up to the user's `ceiling`; ranks up to `at_least` are tried in any case."""
    problem = folds[0].problem
    if ceiling is None:
        room = np.median([fold.problem.count for fold in folds]) / problem.unknowns_per_mode
        cheap = min(CHEAP_RANK, room / SAMPLES_PER_CHEAP_UNKNOWN)
        ceiling = int(min(MOST_RANK, max(cheap, room / SAMPLES_PER_UNKNOWN)))
    start = Trial(Setting(0), folds, [None] * len(folds))
    if choose_window:
        window = _shortened(folds, FIRST_WINDOW_SHARE * np.array(problem.samples.shape) + 1)
        narrower = start.at_window(window)
        if _most_rank(narrower.folds[0].problem, ceiling) >= min(
            _most_rank(problem, ceiling), 2 * CHEAP_RANK
        ):
            start = narrower
    best = _at_clear_gap(_best_rank(start, _most_rank(start.folds[0].problem, ceiling), at_least))
    if choose_window:
        best = _best_window(best, ceiling)
    for multiple in BETAS[1:]:
        if best.error < PERFECT or (multiple == BETAS[-1] and _falls(best)[-1] < CLEAR_GAP):
            break
        trial = best.then(multiple=multiple)
        # Held-out error says nothing of denoising, which counts for more the fewer gaps there are.
        if trial.error > (1 + TIE / (1 - problem.count / problem.samples.size)) * best.error:
            break
        best = trial
    return best


def _most_rank(problem: Problem, ceiling: int) -> int:
    # A rank near the matrix's size, or with as many unknowns as samples, constrains nothing.
    side = min(problem.operator.matrix_shape)
    most = min(ceiling, side - max(1, side // 4), problem.count // problem.unknowns_per_mode)
    while most > 1 and not memory.fits(2 * footprint(problem.operator, most)):
        most //= 2
    return max(most, 1)


def _best_rank(start: Trial, most: int, at_least: int) -> Trial:
    best = trial = start
    stalls = 0
    for rank in rising_ranks(most):
        trial = trial.then(rank=rank)
        gained = trial.error < (1 - LEAST_GAIN) * best.error
        too_soon = rank < at_least or (best.error > CLUELESS_ERROR and rank < CHEAP_RANK)
        stalls = 0 if gained or too_soon else stalls + 1
        if trial.error < (1 - TIE) * best.error or best is start:
            best = trial
        if stalls >= PATIENCE or best.error < PERFECT:
            break
    return best


def _falls(trial: Trial) -> Array:
    """Return the factor by which the singular values typically fall after each one up to the rank."""
    values = np.zeros((len(trial.states), trial.setting.rank + 1))
    for row, state in zip(values, trial.states, strict=True):
        assert isinstance(state, ReweightedState)
        known = state.triplets.core.diagonal().real[: len(row)]
        row[: len(known)] = known
    values += np.finfo(float).eps * values[:, :1] + np.finfo(float).tiny
    return np.median(values[:, :-1] / values[:, 1:], axis=0)


def _at_clear_gap(best: Trial) -> Trial:
    """Step down to a clear gap in the singular values, which the stages may have passed over."""
    falls = _falls(best)
    if not (falls > CLEAR_GAP).any():
        return best
    widest, last = 1 + int(falls.argmax()), 1 + int(np.flatnonzero(falls > CLEAR_GAP)[-1])
    gaps = (
        {widest, last} if best.error > NEARLY_EXACT else set((1 + np.flatnonzero(falls > CLEAR_GAP)).tolist())
    )
    for rank in sorted(gaps - {best.setting.rank}):
        trial = best.then(rank=rank)
        if trial.error <= max((1 + LEAST_GAIN) * best.error, PERFECT):
            return trial
    return best


def _shortened(folds: Sequence[Fold], wanted: Array) -> Shape:
    """Return a window of the wanted lengths, if they span the longest gap and reach samples on both sides."""
    least = np.maximum(SHORTEST_WINDOW, np.median([fold.longest_gaps() for fold in folds], axis=0) + 3)
    most = np.array(folds[0].problem.samples.shape) // 2 + 1
    return tuple(np.minimum(most, np.maximum(least, wanted)).astype(int).tolist())


def _best_window(best: Trial, ceiling: int) -> Trial:
    trial = best
    while best.error > POOR_ERROR:
        window = trial.setting.window or checked_window(None, best.folds[0].problem.samples.shape)
        shorter = _shortened(best.folds, np.divide(window, WINDOW_FACTOR))
        if shorter == window:
            break
        trial = _retuned(trial.at_window(shorter), ceiling)
        if trial.error < (1 - LEAST_WINDOW_GAIN) * best.error:
            best = trial
        elif trial.error > (1 + LEAST_GAIN) * best.error and best.error < CLUELESS_ERROR:
            break
    return best


def _retuned(start: Trial, ceiling: int) -> Trial:
    """Return the best rank for a new window: from the signals so far, or afresh if they are no use."""
    problem = start.folds[0].problem
    most = _most_rank(problem, ceiling)
    if start.error > CLUELESS_ERROR:
        # Signals such as MRI k-space fill most of a small matrix, and show nothing at lower ranks.
        small = problem.operator.matrix_shape[0] <= SMALL_WINDOW
        return _best_rank(replace(start, states=[None] * len(start.folds)), most, most if small else 0)
    trial = start.then(rank=min(most, start.setting.rank))
    while trial.setting.rank > 1:  # A shorter window may want a lower rank.
        lower = trial.then(rank=int(trial.setting.rank / RANK_GROWTH))
        if lower.error >= trial.error:
            break
        trial = lower
    return trial
