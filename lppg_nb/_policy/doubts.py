"""The one list of reasons to doubt an answer, for a record, for uneven times and for the slices of a batch.

Each doubt returns where it holds in a batch of answers, and a function that words it for one of them.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from .._models.modal import HARMFUL_SHARE
from .._runtime.arrays import Array
from .._solver.problem import FEW_SAMPLES
from .._solver.subgrids import strays
from .answers import Answers

Doubt: TypeAlias = tuple[Array, Callable[[int], str]]

# An answer that is expected to miss by less than this is not doubted, however few the samples.
HARMLESS_ERROR = 3e-4
# Below this error, the modes that were found are the main ones.
FAIR_ERROR = 0.1
# So many samples off a sub-grid measure the error in its gaps to a quarter.
ENOUGH_STRAYS = 16
# A wrong fit does not come close to so many more samples than it has unknowns.
ENOUGH_SPARE = 64

_MORE = "Observe more samples"
_STATE = "state the modes that you expect to fit_modes"
_LOWEST_ALIAS = (
    "The samples lie on or near a coarser regular grid, such as every second point, so aliased frequencies "
    "fit them about equally well. The default takes the lowest. Pass it a band that holds one alias of each "
    "frequency, or observe some samples off that grid."
)
_HIGHER_ALIAS = (
    "The samples lie near a coarser regular grid. The few that are off it favour higher aliases, but cannot "
    "settle those of a record that is no plain sum of modes. Pass a band that holds one alias of each "
    "frequency, or observe more samples off that grid."
)


def judge(answers: Answers, finished: bool = True) -> tuple[Array, str | None]:
    """Return which answers are doubted, and the first reason. Unfinished, only their samples count."""
    doubted = np.zeros(len(answers.rank), bool)
    reason = None
    doubts = [*OF_SAMPLES]
    if finished:
        doubts += OF_ESTIMATES if answers.fit is None else OF_ESTIMATES + OF_MODES
    for doubt in doubts:
        where, worded = doubt(answers)
        if np.count_nonzero(where):
            reason = reason or worded(int(where.argmax()))
            doubted |= where
            if doubted.all():
                break
    return doubted, reason


def _unlinked(answers: Answers) -> Doubt:
    return (
        answers.has_gaps & answers.is_unlinked,
        lambda _: (
            "The samples split the operator's matrix into separate parts, as those on a coarser regular grid "
            "do, so aliased frequencies fit them equally well. Observe some samples off that grid."
        ),
    )


def _assumed_alias(answers: Answers) -> Doubt:
    return answers.has_gaps & answers.prior.is_an_assumption, lambda _: _LOWEST_ALIAS


def _too_few_samples(answers: Answers) -> Doubt:
    rank = answers.rank_to_support
    unknowns = answers.unknowns(rank)
    return (
        answers.has_gaps & (answers.count <= unknowns),
        lambda at: (
            f"{answers.count[at]} samples are too few for the {unknowns[at]} unknowns of rank {rank[at]}. "
            f"{_MORE}, lower the rank, or {_STATE}."
        ),
    )


def _sparse_channel(answers: Answers) -> Doubt:
    rank = answers.rank_to_support
    counts = answers.channel_counts
    fewest = counts.min(axis=1, where=counts > 0, initial=counts.max())
    return (
        answers.has_gaps & (fewest < rank) & bool(answers.layout.time_axes),
        lambda at: (
            f"A channel has {fewest[at]} samples, too few for rank {rank[at]}. {_MORE} of it, or remove it."
        ),
    )


def _outside_the_band(answers: Answers) -> Doubt:
    if answers.fit is None or answers.prior.band is None or answers.steps is not None:
        return np.zeros(len(answers.rank), bool), str
    frequencies = answers.fit.outside_the_band()
    return (
        ~np.isnan(frequencies[:, 0]),
        lambda at: (
            f"The samples have a strong peak outside the band, at {_listed(frequencies[at], 4)} cycles a "
            "sample, so the estimate may lack a part of the signal. Widen the band, or check its units."
        ),
    )


def _only_noise(answers: Answers) -> Doubt:
    def worded(at: int) -> str:
        if answers.steps is not None:
            return f"No mode stands out from the noise. {_MORE}, widen the band, or {_STATE}."
        estimate = "a guess" if answers.rank[at] else "zero"
        remedy = f"{_MORE}, name a method, or {_STATE}"
        return f"No mode stands out from the noise, so the estimate is {estimate}. {remedy}."

    return answers.is_empty, worded


def _undetermined_gaps(answers: Answers) -> Doubt:
    # A settled fit has been tested for this already.
    expected = answers.error_where(answers.knows_its_error & ~answers.is_settled)
    return (
        (answers.held_error >= 1 or answers.is_clueless) | (np.isfinite(expected) & (expected >= 1)),
        lambda _: (
            "The gaps are undetermined: the fit predicts held-out samples, or expects to predict the gaps, "
            f"no better than zero does. {_MORE}, or pass robust=True if there may be outliers."
        ),
    )


def _few_samples(answers: Answers) -> Doubt:
    def are_few(rank: Array) -> Array:
        return answers.has_gaps & (answers.count < FEW_SAMPLES * answers.unknowns(rank))

    few = are_few(answers.ceiling)
    error = answers.error_where(few)
    merely_generous = (np.maximum(error, answers.held_error) < FAIR_ERROR) & ~are_few(2 * answers.rank)
    # Without a modal fit, held samples may have shown what the gaps are worth, or many spare ones may.
    is_proven = np.full(len(few), answers.fit is None and 0 < answers.held_error < FAIR_ERROR)
    if not answers.layout.time_axes:
        is_proven |= (error < FAIR_ERROR**2) & (
            answers.count - answers.unknowns(answers.rank) >= ENOUGH_SPARE
        )
    return (
        few & (error >= HARMLESS_ERROR) & ~merely_generous & ~is_proven,
        lambda at: (
            f"{answers.count[at]} samples are few for rank {answers.ceiling[at]}, and the fit is not "
            f"exact, so it may be wrong in the gaps. {_MORE}, lower the rank, or {_STATE}."
        ),
    )


def _few_strays(answers: Answers) -> Doubt:
    """Doubt aliases that rest on a few samples off a sub-grid. Those settle a sum, but no spectrum."""
    prior = answers.prior
    fit = answers.fit
    few = np.zeros(len(answers.rank), bool)
    if prior.near is not None and prior.prefers_an_alias:
        off = np.array([strays(answers.layout.grids(each), prior.near) for each in answers.observed])
        # Tones that are aliases of each other pass for one, and only the strays can show that they are not.
        are_explained = answers.is_a_sum & (fit is not None and ~fit.misses(off))
        few = (off.reshape(len(off), -1).sum(axis=1) < ENOUGH_STRAYS) & ~are_explained
    return few, lambda at: _HIGHER_ALIAS if fit and fit.overrules_the_prior[at] else _LOWEST_ALIAS


def _measured_alias(answers: Answers) -> Doubt:
    if (pair := answers.measured_aliases) is None:
        return np.zeros(len(answers.rank), bool), str
    return (
        np.ones(len(answers.rank), bool),
        lambda _: (
            f"The measurement cannot tell the frequency {_listed(pair[0], 4)} from {_listed(pair[1], 4)} "
            "cycles a sample, so the estimate may hold the wrong one. Add rows off its regular pattern."
        ),
    )


def _ambiguous_alias(answers: Answers) -> Doubt:
    assert answers.fit is not None
    # An alias of a weak mode does little harm to a signal, but is a wrong row of a table.
    steps = answers.steps
    pairs = answers.fit.ambiguities(HARMFUL_SHARE) if steps is None else answers.fit.ambiguities(0.0) / steps
    return (
        ~np.isnan(pairs[:, 0, 0]),
        lambda at: (
            f"The mode of frequency {_listed(pairs[at, 0], 6)} has an alias at {_listed(pairs[at, 1], 6)} "
            "that fits the samples as well. Pass a band that holds only one of them, or observe some samples "
            "off their regular pattern."
        ),
    )


def _unseen_season(answers: Answers) -> Doubt:
    assert answers.fit is not None
    periods, shares = answers.fit.unseen_seasons()
    return (
        shares > 0,
        lambda at: (
            f"The same {shares[at]:.0%} of a cycle of {periods[at]:.4g} samples is missing every time. The "
            "fill there assumes a smooth season, and filled_std is too narrow. Observe that season at least "
            "once."
        ),
    )


def _seen_too_seldom(answers: Answers) -> Doubt:
    assert answers.fit is not None
    return (
        answers.fit.is_seen_too_seldom & (answers.is_modal and answers.steps is None),
        lambda _: (
            "The modes die away before there are as many samples as they have unknowns, so the fit may be "
            f"wrong in the gaps. {_MORE} where the signal is strong."
        ),
    )


def _listed(frequencies: Sequence[float], digits: int) -> str:
    return ", ".join(f"{each:.{digits}g}" for each in frequencies)


# A result reports the first that holds.
OF_SAMPLES = (_unlinked, _assumed_alias, _too_few_samples, _sparse_channel)
OF_ESTIMATES = (
    _outside_the_band,
    _only_noise,
    _undetermined_gaps,
    _few_samples,
    _few_strays,
    _measured_alias,
)
OF_MODES = (_ambiguous_alias, _unseen_season, _seen_too_seldom)
