"""What the doubts look at: a batch of finished recoveries. A single record is a batch of one."""

from dataclasses import dataclass

import numpy as np

from .._models.modal import Fit
from .._operators.base import Operand
from .._runtime import arguments
from .._runtime.arrays import Array, complex_normal
from .._runtime.caching import cached_property
from .._solver.channels import Layout
from .._solver.prior import Prior
from .._solver.problem import Problem

# If chains of samples link less than this share of the matrix's rows, its parts can be turned independently.
LINKED_SHARE = 0.6
MOST_LINKS = 30


@dataclass(frozen=True, kw_only=True)
class Answers:
    """Records of one `layout` and `prior`, which were `observed` where that stack of masks says.

    Other arrays have an entry for each record. The samples had to determine so much `rank`, and the user
    allowed a `ceiling`, or 0. `error` is the relative error that a model other than modes expects, and
    `held_error` the one on held samples, or 0. Where no modal fit has tested for a signal, an answer
    `is_clueless` if that is not clearly below 1.

    `fit` has the modal fits, which made the signal if it `is_modal`. Samples at uneven times bring their
    typical `steps`, and their answer is a table. A user's measurement may leave a pair of
    `measured_aliases`.
    """

    layout: Layout
    prior: Prior
    observed: Array
    has_gaps: Array
    rank: Array
    ceiling: Array
    unknowns_per_rank: float
    is_empty: Array
    fit: Fit | None
    is_modal: bool = False
    error: float = np.inf
    held_error: float = 0.0
    knows_its_error: bool = True
    is_clueless: bool = False
    won_a_contest: bool = False
    is_unlinked: bool = False
    steps: Array | None = None
    measured_aliases: Array | None = None

    def unknowns(self, rank: Array) -> Array:
        """Count those of any ranks. A term of the trend has no exponent."""
        terms = np.minimum(self.fit.fits.trend_terms, rank) if self.is_modal and self.fit else 0
        return np.rint(rank * self.unknowns_per_rank).astype(int) - terms

    @cached_property
    def channel_counts(self) -> Array:
        """The number of samples, shape (records, channels). Without time axes there is one channel."""
        layout = self.layout if self.layout.time_axes else Layout.of_time(self.layout.shape)
        return layout.stacked_rows(self.observed).sum(axis=2)

    @cached_property
    def count(self) -> Array:
        return self.channel_counts.sum(axis=1)

    @property
    def rank_to_support(self) -> Array:
        """The rank; or the user's if nothing was found, since too few samples may be the cause."""
        return np.where(self.is_empty, self.ceiling, self.rank)

    @property
    def is_settled(self) -> Array:
        return self.fit.verdict.settled if self.is_modal and self.fit else np.zeros(len(self.rank), bool)

    @property
    def is_a_sum(self) -> Array:
        """Whether the samples show a sum of modes."""
        if self.fit is None:
            return self.is_settled
        believed = (self.is_modal and self.won_a_contest) & self.fit.overrules_the_prior
        return self.is_settled | self.fit.fits.nearly_exact | believed

    def error_where(self, needed: Array) -> Array:
        """Return the expected errors where they are needed, and 0 elsewhere."""
        is_own = self.is_modal and np.count_nonzero(needed)
        return np.where(needed, self.fit.expected_error() if is_own and self.fit else self.error, 0)


def empty_channels(problem: Problem) -> Array:
    """Return where a channel has no samples, in a shape that broadcasts to the signal."""
    axes = problem.layout.time_axes or None
    return ~np.asarray(problem.observed.any(axis=axes, keepdims=True))


def mention_of_empty_channels(problem: Problem) -> str | None:
    """Mention channels that have no samples. They cast no doubt on the others."""
    empty = np.count_nonzero(empty_channels(problem))
    return (
        f"{empty} of the channels had no samples, and came back as NaN. Remove or observe them."
        if empty
        else None
    )


def is_unlinked(problem: Problem) -> bool:
    """Say whether the samples split a matrix without time axes into parts that share no row or column."""
    if problem.layout.time_axes or not problem.has_gaps or not problem.is_direct:
        return False
    whole = _linked_rows(problem, problem.weights)
    return _linked_rows(problem, problem.sample_weights) < LINKED_SHARE * whole


def _linked_rows(problem: Problem, pattern: Array) -> float:
    """Return the share of the lifted pattern's non-empty rows that its entries link to the fullest one."""
    rng = arguments.generator(None)  # Random values, since equal ones may cancel in the lift.
    matrix = problem.lift((pattern > 0) * complex_normal(rng, pattern.shape))

    def operand(rows: Array) -> Operand:
        return Operand._of(problem.conformed(rows * rng.uniform(1, 2, rows.shape)))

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
