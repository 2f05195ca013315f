"""Reasons to doubt an answer. Each `doubt` function returns one, with what to try, or None."""

import numpy as np

from .._models.modal.fit import Fit
from .._models.modal.rivals import ambiguous
from .._models.modal.statistics import is_tangled, predicted_error
from .._models.modal.steps import ModalState
from .._operators.base import Operand
from .._runtime.arrays import Array, Shape
from .._solver.channels import Group
from .._solver.problem import Problem
from .._solver.state import LowRankState, State

# An answer that is expected to miss by less than this is not doubted, however few the samples.
HARMLESS_ERROR = 3e-4
# A held-out error from here up is no better than predicting zero.
USELESS_ERROR = 1.0
# Below this one, the modes that were found are the main ones.
FAIR_ERROR = 0.1
# A mode with this share of the energy puts an error of 0.14 into the gaps if it is an alias.
HARMFUL_SHARE = 0.01

# If chains of samples link less than this share of the matrix's rows, its parts can be turned independently.
LINKED_SHARE, MOST_LINKS = 0.6, 30

_MORE = "Observe more samples"
ONLY_NOISE = f"No mode stands out from the noise, so the estimate is zero. {_MORE}, or name a method."
_COARSE = (
    "The samples lie on a coarser regular grid, such as every second point, so aliased frequencies "
    "fit them equally well. Observe some samples off that grid."
)


def empty_channels(problem: Problem) -> Array:
    """Return where a channel has no samples, in a shape that broadcasts to the signal."""
    axes = problem.layout.time_axes or None
    return ~np.asarray(problem.observed.any(axis=axes, keepdims=True))


def doubt_pattern(problem: Problem) -> str | None:
    """Doubt a sampling pattern that cannot determine any signal."""
    if not problem.has_gaps:
        return None
    if not problem.operator.time_axes():
        linked = _linked_rows(problem, problem.trust) >= LINKED_SHARE * _linked_rows(problem, problem.weights)
        return None if linked else _COARSE
    return doubt_grid(problem.groups, problem.layout.lengths)


def doubt_grid(groups: list[Group], lengths: Shape) -> str | None:
    """Doubt samples that all lie on a coarser grid."""
    points = [np.transpose(np.unravel_index(group.places, lengths)) for group in groups]
    return None if _reach_every_point(np.vstack([each - each[0] for each in points])) else _COARSE


def doubt_count(problem: Problem, rank: int) -> str | None:
    """Doubt a rank that the samples cannot determine."""
    if problem.has_gaps and problem.freedom(rank) <= 0:
        return (
            f"{problem.count} samples are too few for the {rank * problem.unknowns_per_mode} unknowns of "
            f"rank {rank}. {_MORE}, or lower the rank."
        )
    if problem.has_gaps and problem.operator.time_axes():
        fewest = min(len(group.places) for group in problem.groups)
        if fewest < rank:
            return f"A channel has {fewest} samples, too few for rank {rank}. {_MORE} of it, or remove it."
    return None


def doubt_fit(
    problem: Problem, state: State, ceiling: int | None, held_out_error: float | None
) -> str | None:
    """Doubt a finished fit of a signal whose rank may be as high as `ceiling`, if that is known."""
    rank = ceiling or 0
    if state.rank == 0 and isinstance(state, ModalState):
        if doubt := doubt_count(problem, rank):
            return doubt
        return ONLY_NOISE
    if held_out_error is not None and held_out_error >= USELESS_ERROR:
        return (
            "The fit predicts held-out samples no better than zero does. "
            f"{_MORE}, or pass robust=True if there may be outliers."
        )
    if problem.are_few(rank) and (error := _expected_error(problem, state, held_out_error)) >= HARMLESS_ERROR:
        if max(error, held_out_error or 0) < FAIR_ERROR and not problem.are_few(2 * state.rank):
            return None  # The ceiling was merely generous.
        return (
            f"{problem.count} samples are few for rank {rank}, and the fit is not exact, so it may be "
            f"wrong in the gaps. {_MORE}, or lower the rank."
        )
    return None


def doubt_aliases(fit: Fit, least_share: float = HARMFUL_SHARE, step: Array | float = 1.0) -> str | None:
    """Doubt a fit in which a mode with this share of the energy has a rival that fits as well."""
    if (pair := ambiguous(fit, least_share)) is None:
        return None
    own, rival = (", ".join(f"{each:.6g}" for each in _cycles(fit, part) / step) for part in pair)
    return (
        f"The mode of frequency {own} has an alias at {rival} that fits the samples as well. "
        "Observe some samples in the gaps, or off their regular pattern."
    )


def _cycles(fit: Fit, radians: Array) -> Array:
    cycles = fit.scatter.wrapped(radians) / (2 * np.pi)
    return -cycles if fit.scatter.real and cycles[0] < 0 else cycles


def doubt_channels(problem: Problem) -> str | None:
    """Mention channels that have no samples. They cast no doubt on the others."""
    empty = np.count_nonzero(empty_channels(problem))
    return (
        f"{empty} of the channels had no samples, and came back as NaN. Remove or observe them."
        if empty
        else None
    )


def _expected_error(problem: Problem, state: State, held_out_error: float | None) -> float:
    if isinstance(state, ModalState):
        return (
            0.0 if state.fit.exact and not is_tangled(state.fit) else predicted_error(state.fit, problem.rng)
        )
    if isinstance(state, LowRankState):
        return problem.noise_share(state.matrix)
    return np.inf if held_out_error is None else held_out_error


def _linked_rows(problem: Problem, pattern: Array) -> float:
    """Return the share of the lifted pattern's non-empty rows that its entries link to the fullest one."""
    matrix = problem.lift(pattern > 0)
    sizes = np.abs(matrix.times_right(Operand(np.ones((1, problem.operator.matrix_shape[1])))))
    floor = np.sqrt(np.finfo(float).eps) * sizes.max()
    rows = np.arange(sizes.size)[None] == sizes.argmax()
    for _ in range(MOST_LINKS):
        columns = np.abs(matrix.times_left(Operand(rows))) > floor
        before, rows = rows, rows | (np.abs(matrix.times_right(Operand(columns))) > floor)
        if np.array_equal(rows, before):
            return int(rows.sum()) / max(int((sizes > floor).sum()), 1)
    return 1.0


def _reach_every_point(offsets: Array) -> bool:
    """Say whether whole multiples of the rows add up to every integer vector, by Euclid's algorithm."""
    for _ in range(offsets.shape[1]):
        column = offsets[:, 0]
        if np.gcd.reduce(column) != 1:
            return False
        if offsets.shape[1] == 1:
            break
        while np.count_nonzero(column := offsets[:, 0]) > 1:
            pivot = np.where(column == 0, np.inf, np.abs(column)).argmin()
            multiples = column // column[pivot]
            multiples[pivot] = 0
            offsets = offsets - np.outer(multiples, offsets[pivot])
        offsets = offsets[offsets[:, 0] == 0, 1:]
    return True
