"""Levenberg-Marquardt steps on the exponents of each record of a batch: the one jitted optimiser."""

import numpy as np

from ...._runtime import blas
from ...._runtime.arrays import Array
from ...._runtime.jit import ZERO, inlined, kernel, leaf, subroutine
from .design import Basis, Record, oscillates, record_at
from .projection import (
    NormalEquations,
    Projection,
    factorise_with_ridge,
    inverse_rows,
    linearise,
    pair_products,
    paired_diagonal,
    project,
    solve_pair,
)

# The trend goes up to a cubic. Higher degrees follow red noise, and swing wildly in a forecast.
MOST_TERMS = 4
# Decay by e**20 in one sample is a lone spike to nine digits.
MOST_DECAY = 20.0
# Marquardt's parameter starts near a Gauss-Newton step, falls after a success and rises after a failure.
FIRST_MARQUARDT = 1e-4
LEAST_MARQUARDT = 1e-12
MARQUARDT_FACTOR = 10.0
# After this many failures in a row the fit stands at a minimum, as far as rounding can tell.
MOST_FAILURES = 7
# One step moves an exponent by at most this many radians over the record, plus this share of its own decay
# rate. Otherwise one weak mode, which is nearly free to move, would spoil the step of all the others.
REACH = 3.0
REACH_OF_RATE = 0.7


@kernel
def minimise(
    basis: Basis,
    batch: Record,
    starts: Array,
    trend_terms: Array,
    marquardt: Array,
    shares: Array,
    floors: Array,
    most_steps: int,
) -> tuple[Array, ...]:
    """Refine each record's exponents, and return the fields of `Fits` from `exponents` on.

    A record stops once a step gains, or is expected to gain, less than its share of the misfit plus its
    floor.
    """
    records, channels = batch.group_ends.shape
    width = 0
    for index in range(records):
        width = max(width, len(present(starts[index], batch.rate_bounds[index])))
    exponents = np.empty((records, width, starts.shape[2]), np.complex128)
    orders = np.empty((records, width), np.int64)
    amplitudes = np.empty((records, channels, width), np.complex128)
    trend = np.empty((records, channels, MOST_TERMS), np.complex128)
    residual = np.empty(batch.whitened.shape)
    energies = np.zeros((records, width))
    costs = np.zeros((records, width))
    misfits = np.empty(records)
    reductions = np.empty(records)
    last_marquardt = np.empty(records)

    for index in range(records):
        record = record_at(batch, index)
        fit = project(basis, record, present(starts[index], record.rate_bounds), trend_terms[index])
        fit, reductions[index], last_marquardt[index] = _descend(
            basis, record, fit, marquardt[index], shares[index], floors[index], most_steps
        )
        misfits[index] = fit.misfit
        _store(basis, fit, exponents[index], orders[index], amplitudes[index], trend[index], residual[index])
        _add_energies_and_costs(record, fit, energies[index], costs[index])
    return (
        exponents,
        orders,
        amplitudes,
        trend,
        residual,
        misfits,
        energies,
        costs,
        reductions,
        last_marquardt,
    )


@subroutine
def present(slots: Array, rate_bounds: Array) -> Array:
    """Return the exponents that are not NaN, with their rates inside the bounds."""
    exponents = np.empty(slots.shape, np.complex128)
    count = 0
    for slot in slots:
        if slot[0] == slot[0]:
            for axis in range(len(slot)):
                rate = min(max(slot[axis].real, rate_bounds[0, axis]), rate_bounds[1, axis])
                exponents[count, axis] = complex(rate, slot[axis].imag)
            count += 1
    return exponents[:count]


@inlined
def _descend(
    basis: Basis,
    record: Record,
    fit: Projection,
    marquardt: float,
    share: float,
    floor: float,
    most_steps: int,
) -> tuple[Projection, float, float]:
    """Return the refined fit, the gain of its last or next step, and Marquardt's parameter."""
    reduction = np.inf if len(fit.exponents) else 0.0
    for _ in range(most_steps):
        if reduction <= share * fit.misfit + floor:
            break
        system = linearise(basis, record, fit)
        hold_fixed(basis, record, fit.exponents, system)
        reduction = 0.0
        for failures in range(MOST_FAILURES):
            moved, expected = _step(basis, fit.exponents, system, marquardt)
            if expected <= share * fit.misfit + floor and marquardt <= FIRST_MARQUARDT:
                return fit, expected, marquardt
            trial = project(basis, record, present(moved, record.rate_bounds), fit.trend_terms)
            if len(trial.exponents) == len(moved) and trial.misfit < fit.misfit:
                reduction = fit.misfit - trial.misfit
                marquardt *= min(1 / MARQUARDT_FACTOR, trial.misfit / fit.misfit)
                marquardt = max(marquardt, LEAST_MARQUARDT)
                fit = trial
                break
            marquardt *= MARQUARDT_FACTOR if failures < 2 else MARQUARDT_FACTOR**2
    return fit, reduction, marquardt


@leaf
def hold_fixed(basis: Basis, record: Record, exponents: Array, system: NormalEquations) -> None:
    """Take out of the normal equations the unknowns that cannot move, by giving them no row and no scale.

    They are a rate that is pushed against a bound, the frequency of a mode without a phase, and both
    parts of a lone spike.
    """
    modes, axes = exponents.shape
    for axis in range(axes):
        least = record.rate_bounds[0, axis]
        most = record.rate_bounds[1, axis]
        for mode in range(modes):
            i = 2 * (axis * modes + mode)
            rate = exponents[mode, axis].real
            is_spike = rate <= -MOST_DECAY
            at_bound = rate >= most if system.gradient[i] > 0 else rate <= least
            if is_spike or at_bound:
                _remove_unknown(system, i)
            if is_spike or not oscillates(basis, exponents[mode]):
                _remove_unknown(system, i + 1)


@leaf
def _remove_unknown(system: NormalEquations, i: int) -> None:
    for j in range(len(system.matrix)):
        system.matrix[i, j] = system.matrix[j, i] = 0.0
    system.gradient[i] = system.scales[i] = 0.0


@subroutine
def _step(basis: Basis, exponents: Array, system: NormalEquations, marquardt: float) -> tuple[Array, float]:
    """Return the exponents after a damped Gauss-Newton step, and the fall in the misfit that it expects."""
    size = len(system.gradient)
    diagonal = paired_diagonal(system.matrix)
    damped = np.empty((size, size))
    factor = np.empty((size, size))
    step = np.empty((1, size))
    for i in range(size):
        for j in range(size):
            damped[i, j] = system.matrix[i, j]
        damped[i, i] += marquardt * diagonal[i]
        step[0, i] = system.gradient[i]
    factorise_with_ridge(damped, system.scales, factor)
    blas.solve_lower(factor, step)
    blas.solve_upper(factor, step)

    modes, axes = exponents.shape
    moved = np.empty(exponents.shape, np.complex128)
    expected = 0.0
    for axis in range(axes):
        for mode in range(modes):
            i = 2 * (axis * modes + mode)
            expected += system.gradient[i] * step[0, i] + system.gradient[i + 1] * step[0, i + 1]
            reach = REACH / basis.lengths[axis] + REACH_OF_RATE * abs(exponents[mode, axis].real)
            shrink = reach / max(np.sqrt(step[0, i] ** 2 + step[0, i + 1] ** 2), reach)
            moved[mode, axis] = exponents[mode, axis] + complex(shrink * step[0, i], shrink * step[0, i + 1])
    return moved, expected


@leaf
def _store(
    basis: Basis,
    fit: Projection,
    exponents: Array,
    orders: Array,
    amplitudes: Array,
    trend: Array,
    residual: Array,
) -> None:
    """Copy a fit into its record's rows of the padded outputs."""
    modes = len(fit.exponents)
    for mode in range(len(exponents)):
        orders[mode] = 0
        if mode < modes:
            orders[mode] = 2 if basis.rows_per_channel == 1 and oscillates(basis, fit.exponents[mode]) else 1
        for axis in range(exponents.shape[1]):
            exponents[mode, axis] = fit.exponents[mode, axis] if mode < modes else complex(np.nan, np.nan)
    for channel, solution in enumerate(fit.amplitudes):
        for mode in range(len(exponents)):
            amplitudes[channel, mode] = (
                complex(solution[2 * mode], solution[2 * mode + 1]) if mode < modes else 0j
            )
        for term in range(MOST_TERMS):
            j = 2 * (modes + term)
            trend[channel, term] = complex(solution[j], solution[j + 1]) if term < fit.trend_terms else 0j
    for row in range(len(residual)):
        for i in range(residual.shape[1]):
            residual[row, i] = fit.residual[row, i]


@subroutine
def _add_energies_and_costs(record: Record, fit: Projection, energies: Array, costs: Array) -> None:
    """Add each mode's energy ``a' G a`` and its removal cost ``a' inv(inv(G)[mode, mode]) a``."""
    first = ZERO
    for group in range(len(fit.factors)):
        inverse = inverse_rows(fit.factors[group])
        for mode in range(len(fit.exponents)):
            upper, crossed, lower = pair_products(fit.factors[group], 2 * mode)
            covariance = pair_products(inverse, 2 * mode)
            for channel in range(first, record.group_ends[first]):
                real = fit.amplitudes[channel, 2 * mode]
                imag = fit.amplitudes[channel, 2 * mode + 1]
                energies[mode] += upper * real**2 + 2 * crossed * real * imag + lower * imag**2
                weighted_real, weighted_imag = solve_pair(covariance, real, imag)
                costs[mode] += real * weighted_real + imag * weighted_imag
        first = record.group_ends[first]
