"""Reasons to doubt an answer. Each function yields its own, with what to try; a result reports the first."""

from collections.abc import Iterator

import numpy as np

from .._models.modal import HARMFUL_SHARE, Fit
from .._operators.base import Operand
from .._runtime.arrays import Array
from .._solver.channels import Layout
from .._solver.method import Report
from .._solver.problem import FEW_SAMPLES, Problem
from .._solver.subgrids import stray_count

# An answer that is expected to miss by less than this is not doubted, however few the samples.
HARMLESS_ERROR = 3e-4
# Below this error, the modes that were found are the main ones.
FAIR_ERROR = 0.1
# So many samples off a sub-grid measure the error in its gaps to a quarter.
ENOUGH_STRAYS = 16

# If chains of samples link less than this share of the matrix's rows, its parts can be turned independently.
LINKED_SHARE = 0.6
MOST_LINKS = 30

_MORE = "Observe more samples"
ONLY_NOISE = f"No mode stands out from the noise, so the estimate is zero. {_MORE}, or name a method."
LOWEST_ALIAS = (
    "The samples lie on or near a coarser regular grid, such as every second point, so aliased frequencies "
    "fit them about equally well. The default takes the lowest. Pass it a band that holds one alias of each "
    "frequency, or observe some samples off that grid."
)
_HIGHER_ALIAS = (
    "The samples lie near a coarser regular grid. The few that are off it favour higher aliases, but cannot "
    "settle those of a record that is no plain sum of modes. Pass a band that holds one alias of each "
    "frequency, or observe more samples off that grid."
)
SEEN_TOO_SELDOM = (
    "The modes die away before there are as many samples as they have unknowns, so the fit may be wrong in "
    f"the gaps. {_MORE} where the signal is strong."
)
_UNLINKED = (
    "The samples split the operator's matrix into separate parts, as those on a coarser regular grid do, so "
    "aliased frequencies fit them equally well. Observe some samples off that grid."
)


def empty_channels(problem: Problem) -> Array:
    """Return where a channel has no samples, in a shape that broadcasts to the signal."""
    axes = problem.layout.time_axes or None
    return ~np.asarray(problem.observed.any(axis=axes, keepdims=True))


def of_samples(problem: Problem, rank: int) -> Iterator[str]:
    """Doubt a pattern of samples that cannot determine any signal, or one of this rank."""
    if not problem.has_gaps:
        return
    if not problem.layout.time_axes:
        if _linked_rows(problem, problem.sample_weights) < LINKED_SHARE * _linked_rows(
            problem, problem.weights
        ):
            yield _UNLINKED
    elif problem.prior.is_an_assumption:
        yield LOWEST_ALIAS
    if problem.residual_dof(rank) <= 0:
        yield (
            f"{problem.count} samples are too few for the {rank * problem.unknowns_per_mode} unknowns of "
            f"rank {rank}. {_MORE}, or lower the rank."
        )
    if problem.layout.time_axes and (fewest := min(len(group.indices) for group in problem.groups)) < rank:
        yield f"A channel has {fewest} samples, too few for rank {rank}. {_MORE} of it, or remove it."


def of_estimate(
    problem: Problem, report: Report, ceiling: int, held_out_error: float | None
) -> Iterator[str]:
    """Doubt a finished estimate of a signal whose rank may be as high as `ceiling`."""
    # Holding out a line beside a gap makes a wider gap, which only the model's own variance allows for.
    held = 0 if report.held_gaps_are_wider else held_out_error or 0
    if max(held, report.error if report.variance and np.isfinite(report.error) else 0) >= 1:
        yield (
            "The gaps are undetermined: the fit predicts held-out samples, or expects to predict the gaps, "
            "no better than zero does. "
            f"{_MORE}, or pass robust=True if there may be outliers."
        )
    error = held_out_error if np.isinf(report.error) and held_out_error is not None else report.error
    merely_generous = max(error, held) < FAIR_ERROR and not problem.are_few(2 * report.fitted_rank)
    if problem.are_few(ceiling) and error >= HARMLESS_ERROR and not merely_generous:
        yield (
            f"{problem.count} samples are few for rank {ceiling}, and the fit is not exact, so it may be "
            f"wrong in the gaps. {_MORE}, or lower the rank."
        )


def of_aliases(fit: Fit, least_share: float = HARMFUL_SHARE, step: Array | float = 1.0) -> Iterator[str]:
    """Doubt a fit in which a mode with this share of the energy has an alias that fits as well."""
    if (pair := fit.ambiguity(least_share)) is not None:
        own, alias = (", ".join(f"{each:.6g}" for each in cycles / step) for cycles in pair)
        yield (
            f"The mode of frequency {own} has an alias at {alias} that fits the samples as well. "
            "Pass a band that holds only one of them, or observe some samples off their regular pattern."
        )


def of_a_near_subgrid(problem: Problem, fit: Fit) -> Iterator[str]:
    """Doubt a choice of aliases that rests on a few stray samples, whether or not they overruled the lowest.

    They can settle the aliases of a plain sum of modes, but not those of a whole spectrum.
    """
    prior = fit.prior  # The problem's own has lost its sub-grid if the strays overruled it.
    if prior.near is not None and prior.prefers_an_alias:
        observed = problem.layout.grids(problem.observed)
        if stray_count(observed, prior.near) < ENOUGH_STRAYS:
            yield _HIGHER_ALIAS if fit.overrules_the_prior else LOWEST_ALIAS


def of_the_band(fit: Fit) -> Iterator[str]:
    """Doubt a band that leaves out a strong part of the samples."""
    if (frequency := fit.outside_the_band()) is not None:
        place = ", ".join(f"{each:.4g}" for each in frequency)
        yield (
            f"The samples have a strong peak outside the band, at {place} cycles a sample, so the estimate "
            "may lack a part of the signal. Widen the band, or check its units."
        )


def of_seasons(fit: Fit) -> Iterator[str]:
    """Doubt the fill of a season that was never observed."""
    if (found := fit.unseen_season()) is not None:
        period, share = found
        yield (
            f"The same {share:.0%} of a cycle of {period:.4g} samples is missing every time. The fill there "
            "assumes a smooth season, and filled_std is too narrow. Observe that season at least once."
        )


def beyond_doubt(layout: Layout, observed: Array, ranks: Array, ceiling: int | None) -> Array:
    """Say of each slice in a stack whether its samples surely raise none of these doubts about a modal fit.

    It may say no of a slice that a closer look would pass.
    """
    rows = layout.stacked_rows(observed)
    counts = rows.sum(axis=2)
    sure = counts.min(axis=1) >= np.maximum(ranks, 1)
    if ceiling is not None:
        unknowns = ceiling * (len(layout.time_axes) + rows.shape[1])
        sure &= (counts.sum(axis=1) >= FEW_SAMPLES * unknowns) | rows.all(axis=(1, 2))
    return sure


def of_channels(problem: Problem) -> Iterator[str]:
    """Mention channels that have no samples. They cast no doubt on the others."""
    if empty := np.count_nonzero(empty_channels(problem)):
        yield f"{empty} of the channels had no samples, and came back as NaN. Remove or observe them."


def _linked_rows(problem: Problem, pattern: Array) -> float:
    """Return the share of the lifted pattern's non-empty rows that its entries link to the fullest one."""
    matrix = problem.lift(pattern > 0)

    def operand(rows: Array) -> Operand:
        return Operand._of(problem.conformed(rows))

    sizes = np.abs(matrix.times_right(operand(np.ones((1, problem.operator.matrix_shape[1])))))
    floor = np.sqrt(np.finfo(float).eps) * sizes.max()
    rows = np.arange(sizes.size)[None] == sizes.argmax()
    for _ in range(MOST_LINKS):
        columns = np.abs(matrix.times_left(operand(rows))) > floor
        before = rows
        rows = rows | (np.abs(matrix.times_right(operand(columns))) > floor)
        if np.array_equal(rows, before):
            return int(rows.sum()) / max(int((sizes > floor).sum()), 1)
    return 1.0
