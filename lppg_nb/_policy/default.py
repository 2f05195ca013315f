"""The default: the modal fit if the samples settle on it, and otherwise the winner of a contest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from .._input.options import Options
from .._models.autoregression.model import Autoregression
from .._models.continuum.search import ModesAndContinuum
from .._models.lowrank.polish import Polished
from .._models.lowrank.search import LowRankEstimate
from .._models.lowrank.stages import Setting
from .._models.modal import Fit, SumOfModes, Tangent, search_modes, strong_modes
from .._models.patches import LowRankPatches
from .._solver.method import Method
from .._solver.model import Model, Trial
from .._solver.problem import Problem
from .._solver.state import Guess, State
from .holdout import split, split_beside_gaps
from .measured import ThroughMeasurement

# With fewer samples than this in a channel, a spectrum cannot be learnt. Given the rank, the low-rank
# estimate stays the better one up to twice as many.
FEWEST_FOR_A_SPECTRUM = 48
# Modes leave over this share of the variance of k-space and of seismic sections. They leave far less of NMR
# and radar records, whose lines the continuum fills better than patches do.
LEFT_FOR_PATCHES = 0.25


@dataclass(frozen=True)
class Plan:
    """A final solve, ready to run, with the trial that led to it and the modal fit, won or lost."""

    method: Method
    state: State
    problem: Problem
    trial: Trial | None = None
    fit: Fit | None = None


def plan(problem: Problem, options: Options, start: State | None, pooled: Setting | None = None) -> Plan:
    """Decide how to finish. There is a contest unless the modal fit is the only candidate.

    An operator without time axes may bring a setting `pooled` over a batch.
    """
    if not problem.layout.time_axes:
        return contest(problem, [_low_rank(problem, options.rank, start, pooled)])
    if options.model == LowRankPatches.name:
        LowRankPatches(options.window).require_room(problem)
    fit = search_modes(problem, options.rank, None if start is None else start.signal, options.wants_pure_sum)
    problem = problem.scaled(fit.gains)
    modes = SumOfModes(fit, options.rank)
    if (
        options.model == modes.name
        or (options.model is None and fit.verdict.settled[0])
        or problem.steps is not None
    ):
        return Plan(*modes.start(problem), problem, fit=fit)
    if problem.prior.near is not None and fit.overrules_the_prior[0]:
        problem = replace(problem, prior=problem.prior.overruled())
    return contest(problem, _candidates(problem, options, start, modes), fit)


def _candidates(problem: Problem, options: Options, start: State | None, modes: SumOfModes) -> list[Model]:
    """Return the model that the user named, or those that may suit, in the order of their trials."""
    fit = modes.fit
    continuum = ModesAndContinuum(lambda: Tangent(strong_modes(fit)))
    scaled_start = start and Guess(start.signal * problem.gains)
    low_rank = LowRankEstimate(options.rank, int(fit.fits.rank[0]), scaled_start, None)
    if options.model is not None:
        models = (Autoregression(), continuum, low_rank, LowRankPatches(options.window))
        return [each for each in models if each.name == options.model]
    if _lacks_modes(problem, fit) and LowRankPatches().suits(problem, None):
        # The continuum takes each channel alone, and so could not win where there are several.
        return [LowRankPatches()] if problem.layout.channel_shape else [LowRankPatches(), continuum]
    needs_low_rank = _needs_low_rank(problem, fit, options.rank)
    # Held samples lie on a sub-grid too, so they cannot judge a model that knows nothing of the prior.
    if problem.prior.has_subgrid or (needs_low_rank and problem.prior.band is not None):
        return [continuum, modes]
    if needs_low_rank:
        return [low_rank, modes]
    return [Autoregression(), continuum, Polished(options.rank, options.window), modes]


def contest(problem: Problem, models: Sequence[Model], fit: Fit | None = None) -> Plan:
    """Try in turn each model that suits, on the same held samples, and carry the best on to all of them."""
    folds = split_beside_gaps(problem) if isinstance(models[0], LowRankPatches) else split(problem)
    leader: Trial | None = None
    for model in models:
        if len(models) == 1 or model.suits(problem, leader):
            trial = model.tried(problem, folds, leader)
            leader = trial if trial and (leader is None or trial.beats(leader)) else leader
    if leader is None:  # The one model that the user named could not be tested on held samples.
        leader = models[0].tried(problem, [], None)
    assert leader is not None
    return Plan(*leader.continued(), problem, leader, fit)


def choose_rank(problem: Problem) -> int:
    """Return a rank for a named method: the significant modes, or else the rank that predicts best."""
    if problem.layout.time_axes and (rank := int(search_modes(problem, None).fits.rank[0])):
        return rank
    return contest(problem, [_low_rank(problem, None, None, None)]).state.rank


def _low_rank(problem: Problem, rank: int | None, start: State | None, pooled: Setting | None) -> Model:
    return LowRankEstimate(rank, 0, start, pooled) if problem.is_direct else ThroughMeasurement(rank, start)


def _lacks_modes(problem: Problem, fit: Fit) -> bool:
    """Say whether modes leave much of the record, and not as white noise. Patches know no band."""
    leaves_much = fit.fits.misfit[0] > LEFT_FOR_PATCHES * fit.fits.samples.variation[0]
    return problem.prior.band is None and leaves_much and not fit.leaves_white_noise[0]


def _needs_low_rank(problem: Problem, fit: Fit, rank: int | None) -> bool:
    """Say whether the samples are very scarce, or clean with a repeated pole that modes can only mimic."""
    enough = FEWEST_FOR_A_SPECTRUM if rank is None else 2 * FEWEST_FOR_A_SPECTRUM
    too_few = max(len(group.indices) for group in problem.groups) < enough
    return too_few or fit.mimics_a_repeated_pole[0]
