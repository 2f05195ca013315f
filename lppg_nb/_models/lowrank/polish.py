"""A few reweighted steps from a good estimate, on the stretch that holds its error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod, sqrt

import numpy as np

from ..._linalg.svd import footprint
from ..._methods.reweighted import ReweightedState
from ..._operators.base import HankelOperator
from ..._operators.registry import built_in, is_built_in
from ..._runtime import memory
from ..._runtime.arrays import Array, Shape, energy, inner, relative
from ..._solver import driver
from ..._solver.folds import Fold, held_count
from ..._solver.method import Method, Report
from ..._solver.model import Model, Start, Trial
from ..._solver.problem import Problem
from ..._solver.rounds import Rounds
from ..._solver.state import Guess, State
from .rank import SAMPLES_PER_UNKNOWN
from .stages import Brisk
from .stretches import Stretch, longest_gaps, worst_stretch

# A high rank does no harm, since each direction is weighed by its singular value. So the rank is the highest
# that costs about as much as the continuum did: this one if the stretch is the whole record, and up to this.
WHOLE_RANK = 56
TOP_RANK = 120
# A window of this share of the stretch fills gaps better than one of half.
WINDOW_SHARE = 0.25
# The multiple of beta*. A smaller one converges in fewer steps, and a larger one follows the noise less.
BETA = 0.3
# Steps on scattered gaps, which settle quickly, and on a gap of at least this many positions, which does not.
STEPS = 4
LONG_GAP_STEPS = 8
LONG_GAP = 64
# The trial takes this many: they show the correction's direction, which is all that its scale needs.
TRIAL_STEPS = 2
# The correction is scaled to predict the held samples best. They lie nearer to other samples than a long gap
# does, and may be few, so the scale is drawn toward 1 with the weight of this many independent ones.
PRIOR_SAMPLES = 8
# A correction that wants less than this scale is not worth making.
LEAST_SCALE = 0.2


@dataclass(frozen=True)
class PolishState:
    """The `part` of the problem in the stretch has its own `state`, which corrects the `base` estimate."""

    base: State
    part: Problem
    state: ReweightedState
    signal: Array
    steps: int = 0
    objective: float = np.nan
    residual: float = np.inf

    @property
    def rank(self) -> int:
        return self.state.rank


@dataclass(frozen=True)
class Polish(Rounds[PolishState]):
    """It corrects the gaps alone, by `scale` times what the steps change, and by default takes `steps`.

    `base` is the method that made the estimate, and that answers for the noise.
    """

    stretch: Stretch
    operator: HankelOperator
    rank: int
    steps: int
    beta: float
    scale: float = 1.0
    base: Method | None = None

    def _report(self, problem: Problem, state: PolishState) -> Report:
        if self.base is None:
            return super()._report(problem, state)
        report = self.base._report(problem, state.base)
        # Two estimates that the samples support alike differ by what the samples leave open.
        before = report.variance
        change = np.abs(state.signal - state.base.signal) ** 2
        after = None if before is None else lambda: before() + change
        return report._replace(beta=self.beta, variance=after)

    def _start(self, problem: Problem, rank: int, previous: State | None) -> PolishState:
        assert previous is not None
        base = problem.conformed(previous.signal)
        samples = problem.samples[self.stretch].copy()
        sample_weights = problem.with_capped_weights().sample_weights[self.stretch].copy()
        part = replace(
            problem, operator=self.operator, samples=samples, sample_weights=sample_weights
        ).rough()
        state = Brisk(beta=self.beta)._start(part, rank, Guess(part.conformed(base[self.stretch])))
        return PolishState(previous, part, state, base)

    def _step(self, problem: Problem, state: PolishState) -> PolishState:
        stepped = Brisk(beta=self.beta)._step(state.part, state.state)
        signal = problem.conformed(state.base.signal).copy()
        signal[self.stretch] += self.scale * ~state.part.observed * (stepped.signal - signal[self.stretch])
        change = relative(energy(signal - state.signal), energy(signal))
        return PolishState(
            state.base, state.part, stepped, signal, state.steps + 1, stepped.objective, change
        )

    def _is_spent(self, state: PolishState) -> bool:
        return state.steps >= self.steps


@dataclass(frozen=True)
class Polished(Model):
    """The leader's estimate after a polish. `rank` and `window` are the user's."""

    rank: int | None
    window: Shape | None

    name = "low-rank"

    def suits(self, problem: Problem, leader: Trial | None) -> bool:
        return problem.has_gaps and leader is not None and leader.polishable and bool(leader.folds)

    def tried(self, problem: Problem, folds: Sequence[Fold], leader: Trial | None) -> Trial | None:
        assert leader is not None
        misses = np.zeros(problem.samples.shape)
        held = np.any([fold.held for fold in folds], axis=0)
        for fold, base in zip(folds, leader.states, strict=True):
            misses[fold.held] = np.abs(base.signal[fold.held] - fold.values) ** 2
        stretch = worst_stretch(problem, misses, held)
        if stretch is None or (polish := _untried(problem, stretch, self.rank, self.window)) is None:
            return None
        ends = [
            polish.advanced(fold.problem, polish._start(fold.problem, polish.rank, base), TRIAL_STEPS)
            for fold, base in zip(folds, leader.states, strict=True)
        ]
        if (scale := _best_scale(folds, ends)) < LEAST_SCALE:
            return None
        scaled = [Guess(end.base.signal + scale * (end.signal - end.base.signal)) for end in ends]

        def continued() -> Start:
            method, state = leader.continued()
            base = driver.run(method, problem, state, None, None).state
            final = replace(polish, scale=scale, base=method)
            return final, final._start(problem, final.rank, base)

        # The scale has weighed the held samples already, against what is known of long gaps.
        return Trial(folds, scaled, continued, benefit=np.inf)


def _best_scale(folds: Sequence[Fold], ends: Sequence[PolishState]) -> float:
    """Return the least-squares factor on the change, ``<change, miss> / |change|**2``, shrunk toward 1.

    The held samples count by Kish's effective number, against `PRIOR_SAMPLES`.
    """
    along = 0.0
    sizes = []
    for fold, end in zip(folds, ends, strict=True):
        base = end.base.signal[fold.held]
        change = end.signal[fold.held] - base
        along += inner(change, fold.sample_weights * (fold.values - base))
        sizes.append(fold.sample_weights * np.abs(change) ** 2)
    if not (size := float(sum(map(np.sum, sizes)))) > 0:
        return 0.0
    independent = min(size**2 / sum(map(energy, sizes)), held_count(folds) / folds[0].run)
    return min(1.0, 1 + (along / size - 1) * independent / (independent + PRIOR_SAMPLES))


def _untried(problem: Problem, stretch: Stretch, ceiling: int | None, window: Shape | None) -> Polish | None:
    shape = problem.samples[stretch].shape
    axes = problem.layout.time_axes
    gaps = np.array(longest_gaps(problem.observed[stretch]))
    wanted = window or [max(WINDOW_SHARE * n, gap + 2) + 1 for n, gap in zip(shape, gaps, strict=True)]
    lengths = [int(min(wanted[axis], n // 2 + 1)) if axis in axes else 1 for axis, n in enumerate(shape)]
    ours = is_built_in(problem.operator)
    whole = shape == problem.samples.shape
    if not ours and not whole:  # A user's structure cannot be cut to a stretch, and no other may stand in.
        return None
    operator = problem.operator if whole and (window or not ours) else built_in(shape, lengths)
    count = int(problem.observed[stretch].sum())
    affordable = min(TOP_RANK, WHOLE_RANK * sqrt(problem.samples.size / prod(shape)))
    rank = int(
        min(
            ceiling or TOP_RANK,
            affordable,
            count / problem.unknowns_per_mode / SAMPLES_PER_UNKNOWN,
            min(operator.matrix_shape) * 3 / 4,
        )
    )
    if rank < 1 or not memory.fits(2 * footprint(operator, rank)):
        return None
    steps = LONG_GAP_STEPS if gaps[list(axes)].max() >= LONG_GAP else STEPS
    return Polish(stretch, operator, rank, steps, BETA * count / prod(operator.matrix_shape))
