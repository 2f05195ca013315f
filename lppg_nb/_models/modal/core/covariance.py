"""The covariance of a fit's unknowns from its Jacobian, and the error of the signal that follows from it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...._runtime import arguments, blas
from ...._runtime.arrays import Array
from ...._runtime.caching import remembered
from ...._runtime.jit import ZERO, inlined, kernel, leaf, subroutine
from .design import Basis, Record, oscillates, record_at
from .fits import Fits
from .minimise import MOST_TERMS, hold_fixed, present
from .projection import (
    NormalEquations,
    factorise_with_ridge,
    inverse_rows,
    linearise,
    pair_products,
    project,
    solve_pair,
)

# Draws of the unknowns' errors that go with each covariance. They give the error of the whole signal to
# within a factor of about 1.5.
DRAWS = 4


class Covariance(NamedTuple):
    """What follows from the Jacobian if each real number among the whitened samples has unit noise.

    `exponent_variances` has shape (records, modes, d, 2), for the rate and the frequency; one that is held
    fixed has 0. `amplitude_variances` has shape (records, channels, modes + MOST_TERMS), with the trend last,
    and sums both parts. `exponent_draws` and `amplitude_draws` are random errors of the same unknowns, with
    an axis of draws after that of the records.

    `refitted_costs` is the rise in the misfit if a mode is dropped and the other exponents are refitted, by
    Wald's approximation. Unlike `Fits.removal_costs`, it exposes a mode that was fitted twice.
    """

    exponent_variances: Array
    amplitude_variances: Array
    exponent_draws: Array
    amplitude_draws: Array
    refitted_costs: Array


@remembered
def covariance(fits: Fits) -> Covariance:
    """Return the covariance of each fit."""
    return with_draws(fits, 0)


def with_draws(fits: Fits, seed: int) -> Covariance:
    """Return the covariance, with the draws that a seed selects."""
    grid = fits.grid
    samples = fits.samples
    unknowns = 2 * (fits.width * grid.ndim + (fits.width + MOST_TERMS) * grid.channels)
    normals = _normals(1 << unknowns.bit_length(), seed)
    return Covariance(*_covariances(samples.basis, samples.record, fits.exponents, fits.trend_terms, normals))


def error_variances(fits: Fits, found: Covariance) -> Array:
    """Return the mean square of the drawn errors, to first order; shape (records, channels, size)."""
    grid = fits.grid
    shape = (len(fits), DRAWS * grid.channels, fits.width)
    of_modes = found.amplitude_draws[..., : fits.width]
    of_trend = found.amplitude_draws[..., fits.width :]
    slopes = [
        fits.amplitudes[:, None] * found.exponent_draws[:, :, None, :, axis] for axis in range(grid.ndim)
    ]
    errors = fits.sum_with(of_modes.reshape(shape))
    for axis, slope in enumerate(slopes):
        errors += grid.times(axis) * fits.sum_with(slope.reshape(shape))
    if fits.trend_terms.any():
        errors += fits.polynomial(of_trend.reshape(len(fits), -1, MOST_TERMS))
    if fits.wanders.any() and grid.regular:  # The wander takes up what it can of the error.
        errors = errors - fits.wander_given(errors)[0]
    squares = (errors * errors.conj()).real.reshape(len(fits), DRAWS, grid.channels, grid.size)
    return squares.sum(axis=1) * (fits.noise_variance / grid.rows_per_channel / DRAWS)[:, None, None]


def noise_variances(fits: Fits) -> Array:
    """Return the variance of a reading about the estimate if the modes were known, over the white part's.

    It broadcasts to (records, channels, size), and takes the reading to have the usual weight.
    """
    noise = fits.samples.noise
    variances = 1 / usual_weight(fits)[:, None, None]
    if noise.power.any():
        variances = variances * noise.variances_at(fits.signal / noise.gains[:, :, None])
    if fits.wanders.any() and fits.grid.regular:
        variances = variances + fits.wander_given(np.zeros(fits.signal.shape))[1]
    return variances


@remembered
def usual_weight(fits: Fits) -> Array:
    """Return the median weight of each record's samples."""
    root_weights = fits.samples.sampling.root_weights.reshape(len(fits), -1)
    middle = root_weights.shape[1] - 1 - fits.samples.sampling.count // 2
    return np.sort(root_weights, axis=1)[np.arange(len(fits)), middle] ** 2


@lru_cache(maxsize=16)
def _normals(unknowns: int, seed: int) -> Array:
    """Return fixed normal numbers. Those of an unknown depend on neither the rank nor the batch."""
    return np.random.default_rng([arguments.PRIVATE_SEED, seed]).standard_normal((unknowns, DRAWS))


@kernel
def _covariances(
    basis: Basis, batch: Record, exponents: Array, trend_terms: Array, normals: Array
) -> tuple[Array, ...]:
    records, width, axes = exponents.shape
    channels = batch.group_ends.shape[1]
    exponent_variances = np.zeros((records, width, axes, 2))
    amplitude_variances = np.zeros((records, channels, width + MOST_TERMS))
    exponent_draws = np.zeros((records, DRAWS, width, axes), np.complex128)
    amplitude_draws = np.zeros((records, DRAWS, channels, width + MOST_TERMS), np.complex128)
    costs = np.zeros((records, width))
    for index in range(records):
        record = record_at(batch, index)
        found = Covariance(
            exponent_variances[index],
            amplitude_variances[index],
            exponent_draws[index],
            amplitude_draws[index],
            costs[index],
        )
        _fill(
            basis, record, present(exponents[index], record.rate_bounds), trend_terms[index], normals, found
        )
    return exponent_variances, amplitude_variances, exponent_draws, amplitude_draws, costs


@inlined
def _fill(
    basis: Basis, record: Record, exponents: Array, trend_terms: int, normals: Array, found: Covariance
) -> None:
    """Fill in one record's covariance.

    Each unknown's error is its row of a *root* times independent unit errors. The exponents have such errors.
    A channel's amplitudes have their own, and also follow those of the exponents.
    """
    modes = len(exponents)
    fit = project(basis, record, exponents, trend_terms)
    system = linearise(basis, record, fit)
    hold_fixed(basis, record, exponents, system)
    exponent_root = _fill_exponents(system, modes, normals, found)
    size = len(exponent_root)
    linear = fit.amplitudes.shape[1]
    pulls = np.zeros((modes, size))
    first = ZERO
    for group in range(len(fit.factors)):
        own_root = inverse_rows(fit.factors[group])
        blas.solve_upper(fit.factors[group], system.couplings[group])
        for channel in range(first, record.group_ends[first]):
            amplitudes = fit.amplitudes[channel]
            sensitivity = _sensitivity(system.couplings[group], amplitudes, modes)
            _add_pulls(own_root, amplitudes, sensitivity, pulls, found.refitted_costs)
            shared_root = np.zeros((linear, size))
            draws = np.zeros((linear, DRAWS))
            blas.add_product(1.0, sensitivity, exponent_root, shared_root)
            blas.add_product(1.0, shared_root, normals[:size], draws)
            blas.add_product(1.0, own_root, normals[size + channel * linear :][:linear], draws)
            for function in range(modes + trend_terms):
                slot = function if function < modes else len(found.refitted_costs) + function - modes
                has_phase = (
                    oscillates(basis, exponents[function])
                    if function < modes
                    else basis.rows_per_channel == 2
                )
                own = pair_products(own_root, 2 * function)
                shared = pair_products(shared_root, 2 * function)
                variance = own[0] + shared[0] + (own[2] + shared[2] if has_phase else 0.0)
                found.amplitude_variances[channel, slot] = variance
                for draw in range(DRAWS):
                    imag = draws[2 * function + 1, draw] if has_phase else 0.0
                    found.amplitude_draws[draw, channel, slot] = complex(draws[2 * function, draw], imag)
        first = record.group_ends[first]

    # A factor on the whole mode has the variance 1 / cost, plus what the other exponents' errors add to it.
    spreads = np.zeros((modes, size))
    blas.add_product(1.0, pulls, exponent_root, spreads)
    for mode in range(modes):
        cost = found.refitted_costs[mode]
        added = 0.0
        for i in range(size):
            added += spreads[mode, i] ** 2
        found.refitted_costs[mode] = cost / (1 + added / cost) if cost > 0 else 0.0


@subroutine
def _fill_exponents(system: NormalEquations, modes: int, normals: Array, found: Covariance) -> Array:
    """Fill in the variances and the draws of the exponents, and return their root."""
    size = len(system.scales)
    factor = np.empty((size, size))
    factorise_with_ridge(system.matrix, system.scales, factor)
    root = inverse_rows(factor)
    for i in range(size):
        if system.scales[i] == 0:
            root[i, i] = 0.0
    draws = np.zeros((size, DRAWS))
    blas.add_product(1.0, root, normals[:size], draws)
    for i in range(0, size, 2):
        axis, mode = divmod(i // 2, modes)
        of_rate, _, of_frequency = pair_products(root, i)
        found.exponent_variances[mode, axis, 0] = of_rate
        found.exponent_variances[mode, axis, 1] = of_frequency
        for draw in range(DRAWS):
            found.exponent_draws[draw, mode, axis] = complex(draws[i, draw], draws[i + 1, draw])
    return root


@subroutine
def _sensitivity(regressions: Array, amplitudes: Array, modes: int) -> Array:
    """Return the derivatives of a channel's best amplitudes (rows) by the exponents (columns).

    `regressions` has the coefficients that best fit each derivative of unit amplitude.
    """
    size, linear = regressions.shape
    sensitivity = np.empty((linear, size))
    for i in range(0, size, 2):
        real = amplitudes[i % (2 * modes)]
        imag = amplitudes[i % (2 * modes) + 1]
        for j in range(linear):
            sensitivity[j, i] = -real * regressions[i, j] - imag * regressions[i + 1, j]
            sensitivity[j, i + 1] = imag * regressions[i, j] - real * regressions[i + 1, j]
    return sensitivity


@leaf
def _add_pulls(own_root: Array, amplitudes: Array, sensitivity: Array, pulls: Array, costs: Array) -> None:
    """Add a channel's part of each mode's removal cost, and of its derivatives by the other exponents."""
    modes, size = pulls.shape
    for mode in range(modes):
        real = amplitudes[2 * mode]
        imag = amplitudes[2 * mode + 1]
        weighted_real, weighted_imag = solve_pair(pair_products(own_root, 2 * mode), real, imag)
        costs[mode] += real * weighted_real + imag * weighted_imag
        for i in range(size):
            if i // 2 % modes != mode:
                pulls[mode, i] += weighted_real * sensitivity[2 * mode, i]
                pulls[mode, i] += weighted_imag * sensitivity[2 * mode + 1, i]
