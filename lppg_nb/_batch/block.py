"""Solving a block of adjacent slices.

Plain sums get their modal fits, all at once. Other short slices get a continuum each, which their neighbours
may inform. The rest are solved one by one.
"""

from math import prod

import numpy as np

from .._models.continuum.remainder import DENSE_SAMPLES
from .._models.continuum.stack import ROUNDS, Pooling, Stack
from .._models.modal import BatchFit
from .._policy import doubts
from .._policy.neighbours import in_a_run, lines_come_and_go, pooled, shows_line_alone, shows_line_together
from .._policy.pooling import SHORT_RECORD
from .._runtime import memory
from .._runtime.arrays import Array
from .._runtime.threads import using_workers
from .._solver.state import Status
from .arrays import Block, Inputs, Outputs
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
    white = np.ones(len(left), bool)
    fit = reason = None

    tried = block.usable & job.batches_modes
    if pooling is not None and job.ranks_vary:
        tried &= ~in_a_run(pooling)
    if tried.any():
        fit = job.modal_fit(block, tried)
        white[tried] = fit.assumes_white_noise
        if pooling is not None:  # One slice may pass for white by chance.
            white = pooling.counts @ white > 1 / 2
        stored = _store_modal_fits(job, block, np.flatnonzero(tried), fit, pooling, white, flat)
        if (flat.status[stored[left[stored]]] == Status.UNRELIABLE).any():
            reason = doubts.LOWEST_ALIAS if fit.assumed.any() else doubts.SEEN_TOO_SELDOM
        left[stored] = False

    if stack is not None and pooling is not None:
        # A stack takes the noise for white. A long slice with no neighbour does better alone.
        short = left & white & (stack.samples > 0) & (pooling.linked | (stack.samples < SHORT_RECORD))
        left &= ~short
        for row in np.flatnonzero(short) if job.exact else ():
            index = tuple(map(int, np.unravel_index(row, wanted.shape)))
            short[row] = not job.solve_if_exact(inputs, outputs, index)
        if short.any():
            reason = _store_continua(block, stack, pooling, short, flat) or reason
        if fit is not None:  # The table of a slice that holds only noise needs no second search.
            empty = short[tried] & (fit.rank == 0) & fit.assumes_white_noise
            flat.packed_fit[np.flatnonzero(tried)[empty]] = np.fromiter(fit.packed[empty], object)
    return left.reshape(wanted.shape), reason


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


def _store_modal_fits(
    job: Job,
    block: Block,
    rows: Array,
    fit: BatchFit,
    pooling: Pooling | None,
    white: Array,
    outputs: Outputs,
) -> Array:
    """Store those modal fits of some `rows` that nothing speaks against, and return their rows."""
    signals = fit.signal
    observed = block.sample_weights[rows] > 0
    taken = fit.final & doubts.beyond_doubt(job.layout, observed, fit.rank, job.options.rank)
    if pooling is not None and not job.noisy:
        taken &= fit.nearly_exact
    elif pooling is not None:
        ranks = np.full(len(block.usable), -1)
        ranks[rows] = np.where(taken, fit.rank, -1)
        taken &= fit.nearly_exact | ~(white & lines_come_and_go(pooling, ranks))[rows]

    stored = rows[taken]
    _store(block, stored, signals[taken], outputs)
    outputs.rank[stored] = fit.rank[taken]
    outputs.noise_std[stored] = fit.noise_std[taken] * block.scales[stored]
    doubted = fit.assumed | fit.is_seen_too_seldom
    outputs.status[stored] = np.where(doubted[taken], Status.UNRELIABLE, Status.CONVERGED)
    outputs.packed_fit[stored] = np.fromiter(fit.packed[taken], object, len(stored))
    return stored


def _store_continua(
    block: Block, stack: Stack, pooling: Pooling, chosen: Array, outputs: Outputs
) -> str | None:
    """Store the continua of the `chosen` slices, and return the reason for one that is unreliable."""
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
    assumed = np.zeros(len(chosen), bool)
    for prior, members in stack.priors:
        assumed[members] = prior.prefers_an_alias
    trusted = (shown & ~assumed)[rows]
    reason = None
    if assumed[rows].any():
        reason = doubts.LOWEST_ALIAS
    elif not trusted.all():
        reason = doubts.ONLY_NOISE
    _store(block, rows, (signals[rows].T * stack.scales[rows]).T, outputs)
    outputs.beta[rows] = np.where(shown, noise / power, np.nan)[rows]
    outputs.noise_std[rows] = (block.scales * stack.scales * np.sqrt(noise))[rows]
    outputs.status[rows] = np.where(trusted, Status.CONVERGED, Status.UNRELIABLE)
    return reason


def _store(block: Block, rows: Array, signals: Array, outputs: Outputs) -> None:
    """Store estimates that are in the units of the block's samples."""
    restored = (signals.T * block.scales[rows]).T
    sample_weights = block.sample_weights[rows]
    outputs.signal[rows] = restored
    outputs.filled[rows] = np.where(sample_weights > 0, block.values[rows], restored)
    outputs.sample_weights[rows] = sample_weights
