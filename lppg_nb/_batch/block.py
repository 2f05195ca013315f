"""Solving a block of adjacent slices.

Plain sums get their modal fits, all at once. Other short slices get a continuum each, which their neighbours
may inform. The rest are solved one by one.
"""

from dataclasses import replace
from math import prod

import numpy as np

from .._models.continuum.remainder import DENSE_SAMPLES
from .._models.continuum.stack import ROUNDS, Pooling, Stack
from .._models.modal import Fit
from .._policy import doubts
from .._policy.answers import Answers
from .._policy.neighbours import in_a_run, lines_come_and_go, pooled, shows_line_alone, shows_line_together
from .._policy.pooling import SHORT_RECORD
from .._runtime import memory
from .._runtime.arrays import Array
from .._runtime.threads import using_workers
from .._solver.prior import Prior
from .._solver.state import Status
from .arrays import Block, Inputs, ModalFits, Outputs
from .slices import Job

# With fewer samples than this, a slice can show no line, and only its modal fit can say anything.
FEWEST_SAMPLES = 8
# Complex numbers that a stack holds for each of its entries.
NUMBERS_HELD = 24


def solve_block(job: Job, inputs: Inputs, wanted: Array) -> tuple[Outputs, str | None]:
    """Solve the `wanted` slices; the others lend evidence. Return too any reason to warn."""
    outputs = Outputs.unsolved(wanted.shape, job.layout.shape, job.dtype)
    left = wanted
    reason = None
    with using_workers(1, 0):
        if job.together or job.batches_modes:
            left, reason = _solve_together(job, inputs, wanted, outputs)
        return outputs, job.solve_alone(inputs, outputs, left) or reason


def _solve_together(job: Job, inputs: Inputs, wanted: Array, outputs: Outputs) -> tuple[Array, str | None]:
    """Store the modal fits and the continua. Return the slices that are left, and any reason to warn."""
    left = wanted.flatten()
    flat = Outputs(*(each.reshape(len(left), *each.shape[wanted.ndim :]) for each in outputs))
    block, flat.outliers[:] = job.screened(inputs)
    stack = _stack_of(job, block) if job.together else None
    pooling = None if stack is None else pooled(stack, block.scales, wanted.shape, job.neighbours)

    tried = block.usable & job.batches_modes
    if pooling is not None and job.ranks_vary:
        tried &= ~in_a_run(pooling)
    searched = job.modal_fits(block, tried)
    # One slice may pass for white by chance.
    white = searched.white if pooling is None else pooling.counts @ searched.white > 1 / 2
    kept = left & _keeps_its_fit(job, searched, pooling, white)
    reasons = [_store_modal_fits(job, block, rows, fit, flat) for rows, fit in searched.among(kept)]
    left &= ~kept

    if stack is not None and pooling is not None:
        # A stack takes the noise for white. A long slice with no neighbour does better alone.
        short = left & white & (stack.samples > 0) & (pooling.linked | (stack.samples < SHORT_RECORD))
        left &= ~short
        for row in np.flatnonzero(short) if job.exact else ():
            index = tuple(map(int, np.unravel_index(row, wanted.shape)))
            short[row] = not job.solve_if_exact(inputs, outputs, index)
        if short.any():
            reasons += _store_continua(job, block, stack, pooling, short, searched, flat)
    return left.reshape(wanted.shape), next(filter(None, reasons), None)


def _stack_of(job: Job, block: Block) -> Stack:
    """Return the stack of a block. Slices with too few or too many samples are empty in it."""
    samples = block.samples
    memory.require(NUMBERS_HELD * samples.size, f"A block of {len(samples)} slices", "Pass neighbours=False.")
    sample_weights = block.sample_weights.reshape(-1, prod(job.layout.shape))
    counts = np.count_nonzero(sample_weights, axis=1)[:, None]
    taken = (counts >= FEWEST_SAMPLES) & (counts <= DENSE_SAMPLES)
    return Stack(
        samples.reshape(sample_weights.shape), sample_weights * taken, job.layout.shape, job.options.band
    )


def _keeps_its_fit(job: Job, searched: ModalFits, pooling: Pooling | None, white: Array) -> Array:
    """Say of each slice whether its modal fit is its answer."""
    if pooling is None:
        return searched.final
    if not job.noisy:
        return searched.final & searched.nearly_exact
    lacks_flanks = white & lines_come_and_go(pooling, np.where(searched.final, searched.rank, -1))
    return searched.final & (searched.nearly_exact | ~lacks_flanks)


def _store_modal_fits(job: Job, block: Block, rows: Array, fit: Fit, outputs: Outputs) -> str | None:
    """Store the modal fits of some rows, and return the reason for one that is unreliable."""
    _store(block, rows, fit.signal, outputs)
    outputs.rank[rows] = fit.fits.rank
    outputs.noise_std[rows] = fit.noise_std * block.scales[rows]
    outputs.packed_fit[rows] = np.fromiter(fit.packed, object, len(rows))
    answers = replace(_answers(job, block, rows, fit.prior, fit), rank=fit.fits.rank, is_modal=True)
    return _store_status(answers, rows, outputs)


def _store_continua(
    job: Job,
    block: Block,
    stack: Stack,
    pooling: Pooling,
    chosen: Array,
    searched: ModalFits,
    outputs: Outputs,
) -> list[str | None]:
    """Store the continua of the `chosen` slices, and return reasons for those that are unreliable."""
    shown = shows_line_alone(stack) | shows_line_together(stack, pooling)
    needed = chosen & shown
    for _ in range(ROUNDS + 1):  # Each round of the stack draws on the slices that are pooled with these.
        needed = needed | (pooling.counts.T @ needed > 0)
    signals = np.zeros((len(chosen), *stack.lengths), stack.dtype)
    noise = np.ones(len(chosen))
    if needed.any():
        signals[needed], noise[needed] = stack.among(needed).solve(pooling.among(needed))
    signals[~shown] = 0
    noise[~shown] = 1
    power = np.mean(np.abs(signals.reshape(len(chosen), -1)) ** 2, axis=1) + np.finfo(float).eps

    rows = np.flatnonzero(chosen)
    _store(block, rows, (signals[rows].T * stack.scales[rows]).T, outputs)
    outputs.beta[rows] = np.where(shown, noise / power, np.nan)[rows]
    outputs.noise_std[rows] = (block.scales * stack.scales * np.sqrt(noise))[rows]
    # The table of a slice that holds only noise needs no second search.
    for rows, fit in searched.among(chosen & searched.white & (searched.rank == 0)):
        outputs.packed_fit[rows] = np.fromiter(fit.packed, object, len(rows))

    unsearched = chosen & (searched.rank < 0)
    parts: list[tuple[Array, Prior, Fit | None]]
    parts = [(rows[unsearched[rows]], prior, None) for prior, rows in stack.priors]
    parts += [(rows, fit.prior, fit) for rows, fit in searched.among(chosen)]
    return [
        _store_status(replace(_answers(job, block, rows, prior, fit), is_empty=~shown[rows]), rows, outputs)
        for rows, prior, fit in parts
        if len(rows)
    ]


def _answers(job: Job, block: Block, rows: Array, prior: Prior, fit: Fit | None) -> Answers:
    """Return some rows as the doubts see a continuum: of rank 0, and with an error that is not known."""
    layout = job.layout
    observed = block.sample_weights[rows] > 0
    return Answers(
        layout=layout,
        prior=prior,
        observed=observed,
        has_gaps=observed.reshape(len(rows), -1).sum(axis=1) < observed[0].size,
        rank=np.zeros(len(rows), int),
        ceiling=np.full(len(rows), job.options.rank or 0),
        unknowns_per_rank=len(layout.time_axes) + prod(layout.channel_shape),
        is_empty=np.zeros(len(rows), bool),
        fit=fit,
    )


def _store_status(answers: Answers, rows: Array, outputs: Outputs) -> str | None:
    doubted, reason = doubts.judge(answers)
    outputs.status[rows] = np.where(doubted, Status.UNRELIABLE, Status.CONVERGED)
    return reason


def _store(block: Block, rows: Array, signals: Array, outputs: Outputs) -> None:
    """Store estimates that are in the units of the block's samples."""
    restored = (signals.T * block.scales[rows]).T
    sample_weights = block.sample_weights[rows]
    outputs.signal[rows] = restored
    outputs.filled[rows] = np.where(sample_weights > 0, block.values[rows], restored)
    outputs.sample_weights[rows] = sample_weights
