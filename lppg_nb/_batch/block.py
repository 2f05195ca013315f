"""Solving a block of adjacent slices: short ones together, by one continuum each, and the others alone."""

from dataclasses import replace
from math import prod

import numpy as np

from .._input.arrays import weighed
from .._models.continuum.remainder import DENSE_SAMPLES
from .._models.continuum.stack import Stack
from .._policy import doubts
from .._policy.neighbours import pooled, shows_signal
from .._policy.outliers import find_outliers
from .._policy.pooling import SHORT_RECORD
from .._runtime import memory
from .._runtime.arrays import Array
from .._runtime.threads import using_workers
from .._solver.channels import Group, grouped
from .._solver.state import Status
from .arrays import Inputs, Outputs
from .slices import Job

# With fewer samples than this, a slice can show no line, and only its modal fit can say anything.
FEWEST_SAMPLES = 8
# Complex numbers that a stack holds for each of its entries.
NUMBERS_HELD = 24


def solve_block(job: Job, inputs: Inputs, wanted: Array) -> tuple[Outputs, str | None]:
    """Solve the `wanted` slices; the others lend evidence. Return too the reason for one unasked status."""
    outputs, reason = Outputs.unsolved(wanted.shape, job.options.operator.signal_shape, job.dtype), None
    with using_workers(1, 0):
        if job.together:
            wanted, reason = _solve_together(job, inputs, outputs, wanted)
        return outputs, job.solve_alone(inputs, outputs, wanted) or reason


def _solve_together(job: Job, inputs: Inputs, outputs: Outputs, wanted: Array) -> tuple[Array, str | None]:
    """Return the wanted slices that are still to be solved, and a reason."""
    slices, shape = wanted.shape, job.options.operator.signal_shape
    samples, trust = _short_slices(job, inputs, outputs)
    if not trust.any():
        return wanted, None
    memory.require(NUMBERS_HELD * samples.size, f"A block of {slices} slices", "Pass neighbours=False.")
    groups, scales = _scaled(samples, trust)
    stack = Stack(groups, wanted.size, shape, samples.dtype)
    pooling = pooled(stack, scales, slices, job.neighbours)
    linked, left = pooling.counts.diagonal() < 1, wanted.flatten()
    # A long slice with no neighbour does better alone, and a plain sum with its modal fit.
    chosen = left & (scales > 0) & (linked | (stack.samples < SHORT_RECORD))
    trusted = shown = shows_signal(stack, pooling)
    # Where lines come and go between neighbours, a slice that looks plain may hide the flank of one.
    alone = ~linked | job.sums.throughout
    for row in np.flatnonzero(chosen & (job.sums.exact | (job.sums.noisy & shown & alone))):
        index = tuple(map(int, np.unravel_index(row, slices)))
        if job.solve_if_plain(inputs, outputs, index, noisy=alone[row]):
            chosen[row] = left[row] = False
    if not chosen.any():
        return left.reshape(slices), None

    signals, noise = stack.solve(pooling, chosen | linked)
    reason = doubts.ONLY_NOISE if (chosen & ~shown).any() else None
    for group in groups:
        if chosen[group.channels].any() and (doubt := next(doubts.of_grid([group], shape), None)):
            trusted, reason = trusted & ~np.isin(np.arange(wanted.size), group.channels), doubt
    signals = signals.reshape(samples.shape) * shown[:, None]
    beta = noise / np.where(shown, np.mean(np.abs(signals) ** 2, axis=1) + np.finfo(float).eps, np.nan)
    signals *= scales[:, None]
    found = {
        "signal": signals,
        "filled": np.where(trust > 0, samples, signals),
        "trust": trust,
        "beta": beta,
        "noise_std": scales * np.where(shown, np.sqrt(noise), 1),
        "status": np.where(trusted, Status.CONVERGED, Status.UNRELIABLE),
    }
    for name, values in found.items():
        getattr(outputs, name).reshape(values.shape)[chosen] = values[chosen]
    return (left & ~chosen).reshape(slices), reason


def _short_slices(job: Job, inputs: Inputs, outputs: Outputs) -> tuple[Array, Array]:
    """Return flat rows of samples and trust, without outliers; zero for slices that a stack cannot take."""
    size = prod(job.options.operator.signal_shape)
    values, trust = (each.reshape(-1, size) for each in weighed(*inputs[:3]))
    samples, counts = np.where(trust > 0, values, 0), np.count_nonzero(trust, axis=1)
    taken = (counts >= FEWEST_SAMPLES) & (counts <= DENSE_SAMPLES) & np.isfinite(samples).all(axis=1)
    for row in np.flatnonzero(taken & samples.any(axis=1) & job.options.robust):
        index = np.unravel_index(row, outputs.status.shape)
        outputs.outliers[index] = find_outliers(job.problem(inputs.at(index), job.seed)[0], job.options.rank)
        samples[row, outputs.outliers[index].ravel()] = trust[row, outputs.outliers[index].ravel()] = 0
    taken = (taken & samples.any(axis=1))[:, None]
    return np.where(taken, samples, 0), trust / np.where(taken, trust.max(axis=1, keepdims=True), np.inf)


def _scaled(samples: Array, trust: Array) -> tuple[list[Group], Array]:
    """Return the slices by schedule, each of unit variance, and their scales; 0 for one with no trust."""
    groups, scales = [], np.zeros(len(samples))
    for group in grouped(samples, trust):
        tops = np.abs(group.values).max(axis=1, keepdims=True)  # Squares alone might overflow.
        sizes = tops * np.sqrt(np.mean(np.abs(group.values / tops) ** 2, axis=1, keepdims=True))
        scales[group.channels] = sizes[:, 0]
        groups.append(replace(group, values=group.values / sizes))
    return groups, scales
