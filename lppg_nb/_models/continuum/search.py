"""Learning the continuum's spectrum, smoothed as widely as held-out samples call for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._solver.folds import Fold, held_out_error
from ..._solver.model import Model, Trial
from ..._solver.problem import Problem
from ..._solver.rounds import climb
from .layers import LEAST_POWER, Spectrum
from .remainder import Baseline, Remainder
from .steps import Continuum, ContinuumState

# The first width pools this many resolution cells, whatever the dimension.
FIRST_CELLS = 16.0
# The error is flat within this factor of the best width, so widths are tried that far apart.
WIDTH_FACTOR = 3.0
# Rounds from the periodogram, and from a spectrum learnt on nearly the same samples or with other settings.
ROUNDS = 4
WARM_ROUNDS = 2
# Another setting is taken if it cuts the error by this share. So many are tried in one direction.
LEAST_IMPROVEMENT = 0.02
MOST_TRIALS = 2
# With little noise CG meets the samples by any frequencies, and takes very many steps to reach the likely
# ones. So the noise is held at its first share, and let down by this factor only while that predicts better.
QUIETER = 30.0
# It was tuned on the folds, so it must lead by this many standard errors.
LEAST_LEAD = 2
# This share of the frequencies is taken to hold white noise alone.
QUIET_SHARE = 0.2
# A sub-grid leaves a narrow band, which a signal may nearly fill.
QUIET_SHARE_ON_A_SUBGRID = 0.05


@dataclass(frozen=True)
class ModesAndContinuum(Model):
    """A continuum beside the strong modes of the `baseline`."""

    baseline: Callable[[], Baseline]

    name = "continuum"

    def suits(self, problem: Problem, leader: Trial | None) -> bool:
        return True

    def tried(self, problem: Problem, folds: Sequence[Fold], leader: Trial | None) -> Trial:
        baseline = self.baseline()
        hopeless = np.inf
        if leader is not None and leader.error:
            hopeless = leader.catch_up * leader.error
        learnt = tuned(folds, baseline, hopeless) if folds else None
        states = learnt.states if learnt else []
        return Trial(folds, states, lambda: prepared(problem, baseline, learnt), -LEAST_LEAD, polishable=True)


@dataclass(frozen=True)
class Learnt:
    """A way to learn, the state that it led to on each fold, and their held-out error."""

    method: Continuum
    states: Sequence[ContinuumState]
    error: float


def tuned(folds: Sequence[Fold], baseline: Baseline, hopeless: float) -> Learnt:
    """Return the best of a few widths and floors on the noise; the first round, if that is `hopeless`."""
    remainders = [Remainder(fold.problem, baseline) for fold in folds]

    def tried(method: Continuum, starts: Sequence[ContinuumState], rounds: int) -> Learnt:
        states = [_run(method, start, rounds) for start in starts]
        return Learnt(method, states, held_out_error(folds, (state.signal for state in states)))

    def afresh(method: Continuum, rounds: int = ROUNDS) -> Learnt:
        return tried(method, [_first(each, each.first_spectrum(method.width)) for each in remainders], rounds)

    def quieter(start: Learnt) -> Learnt:
        if start.states[0].spectrum.noise > (floor := start.method.least_noise):
            return start
        return tried(replace(start.method, least_noise=floor / QUIETER), start.states, WARM_ROUNDS)

    # A narrower width refines a spectrum. A wider one cannot undo its roughness, and must start afresh.
    def narrower(start: Learnt) -> Learnt:
        return tried(
            replace(start.method, width=start.method.width / WIDTH_FACTOR), start.states, WARM_ROUNDS
        )

    def wider(start: Learnt) -> Learnt:
        return afresh(replace(start.method, width=start.method.width * WIDTH_FACTOR))

    def followed(move: Callable[[Learnt], Learnt], start: Learnt) -> Learnt:
        return climb(start, [move] * MOST_TRIALS, _predicts_better)

    if (first := afresh(_first_method(remainders[0]), 1)).error > hopeless:
        return first
    first = tried(first.method, first.states, ROUNDS - 1)
    best = followed(narrower, first)
    return followed(quieter, followed(wider, first) if best is first else best)


def prepared(problem: Problem, baseline: Baseline, learnt: Learnt | None) -> tuple[Continuum, ContinuumState]:
    """Learn the spectrum on all the samples. Return the method that finds the mean, and its first state."""
    remainder = Remainder(problem, baseline, learnt.states[0].remainder.shown if learnt else None)
    if learnt is None:
        method = _first_method(remainder)
        state = _run(method, _first(remainder, remainder.first_spectrum(method.width)), ROUNDS)
    else:
        known = learnt.states[0]
        start = _first(remainder, known.spectrum)
        if len(remainder.posteriors) == len(known.remainder.posteriors) == 1:
            start = replace(start, solutions=known.solutions)
        state = _run(learnt.method, start, WARM_ROUNDS)
    return Continuum(), replace(state, spectrum=_with_floor_as_noise(problem, remainder, state.spectrum))


def _first_method(remainder: Remainder) -> Continuum:
    width = FIRST_CELLS ** (1 / len(remainder.problem.layout.lengths)) / np.sqrt(2 * np.pi)
    return Continuum(width, 0.0 if remainder.dense else remainder.first_noise)


def _first(remainder: Remainder, spectrum: Spectrum) -> ContinuumState:
    powers = [power.astype(remainder.layers[0].precision) for power in spectrum.powers]
    return ContinuumState(remainder, Spectrum(powers, spectrum.noise), remainder.baseline.signal)


def _run(method: Continuum, state: ContinuumState, rounds: int) -> ContinuumState:
    return method.advanced(state.remainder.problem, state, rounds)


def _predicts_better(trial: Learnt, best: Learnt) -> bool:
    return trial.error < (1 - LEAST_IMPROVEMENT) * best.error


def _with_floor_as_noise(problem: Problem, remainder: Remainder, spectrum: Spectrum) -> Spectrum:
    """Count the flat floor of the steady layer as noise. The samples cannot tell the two apart."""
    steady = spectrum.powers[0]
    counts = remainder.layers[0].counts
    if not problem.prior.is_flat:
        counts = counts * (remainder.layers[0].density(problem.prior) > 1 / 2)
    share = QUIET_SHARE_ON_A_SUBGRID if problem.prior.has_subgrid else QUIET_SHARE
    floor = float(np.quantile(steady[counts > 0], share)) if counts.any() else 0.0
    noise = spectrum.noise + floor * float(counts.sum()) * float(
        problem.sample_weights[problem.observed].mean()
    )
    return Spectrum([np.maximum(steady - floor, LEAST_POWER), *spectrum.powers[1:]], noise)
