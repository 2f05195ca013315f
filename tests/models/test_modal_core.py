"""The kernels of the modal fit against dense formulas, on batches that are drawn at random."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from math import prod

import numpy as np
import pytest
from reference import draw
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from lppg_nb._input.band import as_band
from lppg_nb._models.modal.core.covariance import DRAWS, covariance, error_variances, with_draws
from lppg_nb._models.modal.core.fits import final_fit, linear_fit, stepped
from lppg_nb._models.modal.core.grid import UnevenGrid
from lppg_nb._models.modal.evidence.periodogram import periodogram
from lppg_nb._models.modal.records import regular_grid, sample_set
from lppg_nb._solver.channels import Layout
from lppg_nb._solver.prior import Prior

RECORDS, MOST_MODES, NOISE = 3, 4, 0.05
# The range of each axis's length, and whether the times are uneven. Above 256 an axis takes two digits, and
# above 1000 samples a record takes several blocks.
GRIDS = {
    "short": ([(60, 257)], False),
    "long": ([(1900, 2300)], False),
    "2-D": ([(14, 24), (9, 20)], False),
    "2-D, first long": ([(257, 300), (4, 7)], False),
    "2-D, last long": ([(10, 12), (257, 270)], False),
    "3-D": ([(10, 13), (5, 8), (5, 8)], False),
    "uneven": ([(80, 400)], True),
    "uneven 2-D": ([(14, 20), (9, 16)], True),
}
FAMILIES = list(product(GRIDS, ["real", "complex"], ["damped", "undamped"]))
each_family = pytest.mark.parametrize("family", FAMILIES, ids=" ".join)


@dataclass(frozen=True)
class Dense:
    """One record. Its real unknowns are the free parts of the exponents, then each channel's amplitudes."""

    times: np.ndarray
    length: float
    real: bool
    undamped: bool
    trend_terms: int
    exponents: np.ndarray
    has_phase: np.ndarray
    weights: np.ndarray
    values: np.ndarray

    @property
    def free(self):
        """Which rates and frequencies may move, shape (modes, d, 2)."""
        free = np.empty((*self.exponents.shape, 2), bool)
        free[..., 0], free[..., 1] = not self.undamped, self.has_phase[:, None]
        return free

    @property
    def free_amplitudes(self):
        """Which parts of a channel's amplitudes exist, shape (modes + terms, 2)."""
        has_phase = np.append(self.has_phase, np.full(self.trend_terms, not self.real))
        return np.column_stack([np.ones_like(has_phase), has_phase])

    def moved(self, step):
        parts = np.zeros(self.free.shape)
        parts[self.free] = step
        return replace(self, exponents=self.exponents + parts @ [1, 1j])

    def without(self, mode):
        kept = np.arange(len(self.exponents)) != mode
        return replace(self, exponents=self.exponents[kept], has_phase=self.has_phase[kept])

    def functions(self):
        trend = (self.times[0] / self.length) ** np.arange(self.trend_terms)[:, None]
        return np.vstack([np.exp(self.exponents @ self.times), trend]).T

    def design(self):
        return (self.functions()[:, :, None] * [1, 1j])[:, self.free_amplitudes]

    def whitened(self, columns, channel):
        """Return real rows, one for each part of each observed sample."""
        rows = (columns.T * np.sqrt(self.weights[channel])).T[self.weights[channel] > 0]
        return rows.real if self.real else np.concatenate([rows.real, rows.imag])

    def solved(self):
        """Return the best amplitudes, shape (channels, modes + terms), and the whitened residual."""
        design, residual = self.design(), []
        parts = np.zeros((len(self.values), *self.free_amplitudes.shape))
        for channel, values in enumerate(self.values):
            matrix, target = self.whitened(design, channel), self.whitened(values, channel)
            parts[channel][self.free_amplitudes] = solution = np.linalg.lstsq(matrix, target)[0]
            residual.append(target - matrix @ solution)
        return parts @ [1, 1j], np.concatenate(residual)

    def misfit(self):
        return np.sum(self.solved()[1] ** 2)

    def slopes(self):
        """Return the derivatives of the signal by all the unknowns, shape (channels, size, unknowns)."""
        modes, channels = len(self.exponents), len(self.values)
        each = (self.solved()[0][:, None] * self.functions())[..., :modes]
        of_exponents = (each[..., None, None] * self.times.T[:, None, :, None] * [1, 1j])[:, :, self.free]
        of_amplitudes = block_diag(*[self.design()] * channels).reshape(*self.values.shape, -1)
        slopes = np.concatenate([of_exponents, of_amplitudes], axis=2)
        return slopes.real if self.real else slopes

    def jacobian(self):
        return np.vstack([self.whitened(rows, channel) for channel, rows in enumerate(self.slopes())])

    def covariance(self):
        inverse = np.linalg.pinv(self.jacobian())
        return inverse @ inverse.T


def draw_record(rng, grid, times, channels, modes):
    """Draw modes that are a resolution cell apart, and start from exponents that are a little off."""
    real, undamped, lengths = grid.real, grid.undamped, grid.lengths
    frequencies = rng.uniform(-3, 3, (modes, len(lengths)))
    frequencies[:, 0] = 0.6 + 0.6 * rng.permutation(MOST_MODES)[:modes] + rng.uniform(-0.1, 0.1, modes)
    frequencies[:, 0] *= rng.choice([-1, 1], modes)
    rates = rng.uniform(-2, 0.5, frequencies.shape) / lengths * (not undamped)
    has_phase, trend_terms = np.ones(modes, bool), 0
    slow = rng.choice(["none", "trend", "offset", "decay", "nyquist"])
    if slow == "trend":
        trend_terms = rng.integers(1, 5)
    elif slow != "none" and modes > 1:
        frequencies[0], has_phase[0] = 0, not real
        frequencies[0, 0] = np.pi * (slow == "nyquist" and grid.regular)
        rates[0] *= slow != "offset"

    weights = (rng.random((channels, grid.size)) < rng.uniform(0.6, 1.1)).astype(float)
    if rng.random() < 0.6:
        weights *= rng.uniform(0.2, 1, weights.shape)
    for channel in range(1, channels):
        if rng.random() < 0.4:
            weights[channel] = weights[channel - 1]

    exponents = rates + 1j * frequencies
    truth = Dense(times, lengths[0], real, undamped, trend_terms, exponents, has_phase, weights, weights)
    shape = (channels, modes + trend_terms)
    phases = np.where(truth.free_amplitudes[:, 1], np.exp(2j * np.pi * rng.random(shape)), 1)
    values = (rng.uniform(1, 2, shape) * phases) @ truth.functions().T + NOISE * draw(rng, *weights.shape)
    errors = 0.05 * rng.uniform(-1, 1, truth.free.shape) / lengths[:, None]
    return replace(truth, values=(values.real if real else values) * (weights > 0)).moved(errors[truth.free])


@cache
def batch(family):
    """Return the records in dense form, and their linear fit. They differ in gaps, trends and modes."""
    rng = np.random.default_rng(FAMILIES.index(family))
    (ranges, uneven), real, undamped = GRIDS[family[0]], family[1] == "real", family[2] == "undamped"
    shape, channels = tuple(int(rng.integers(*each)) for each in ranges), int(rng.integers(1, 4))
    if uneven:
        times = rng.random((len(shape), prod(shape))) * np.array(shape)[:, None]
        times = times[:, np.argsort(times[0])] - times.min(axis=1, keepdims=True)
        band = np.tile([-np.pi, np.pi], (len(shape), 1))
        grid = UnevenGrid(
            Layout((channels, prod(shape)), (1,)),
            real,
            undamped,
            Prior(real, as_band(band), periodic=False),
            times,
        )
    else:
        times = np.indices(shape, float).reshape(len(shape), -1)
        grid = regular_grid(Layout((channels, *shape), tuple(range(1, len(shape) + 1))), real, undamped)
    counts = 1 + rng.permutation(MOST_MODES)[:RECORDS]
    records = [draw_record(rng, grid, times, channels, count) for count in counts]
    starts = np.full((RECORDS, MOST_MODES, len(shape)), complex(np.nan, np.nan))
    for slots, record in zip(starts, records, strict=True):
        slots[np.sort(rng.permutation(MOST_MODES)[: len(record.exponents)])] = record.exponents
    values, weights, trend_terms = (
        np.array([getattr(record, name) for record in records])
        for name in ("values", "weights", "trend_terms")
    )
    return records, linear_fit(sample_set(grid, values, weights), starts, trend_terms)


def assert_padded(found, expected, **tolerances):
    """Compare along a last axis of modes or terms, which is padded with zeros."""
    count = np.shape(expected)[-1]
    np.testing.assert_allclose(found[..., :count], expected, **tolerances)
    assert not found[..., count:].any()


def test_the_draws_cover_what_the_kernels_tell_apart():
    records = [record for family in FAMILIES for record in batch(family)[0]]
    groups = {(len(each.weights), len(np.unique(each.weights, axis=0))) for each in records}
    assert groups >= {(1, 1), (2, 1), (2, 2), (3, 2), (3, 3)}
    assert {each.trend_terms for each in records} == {0, 1, 2, 3, 4}
    assert {each.exponents[0, 0].imag for each in records if not each.has_phase[0]} == {0, np.pi}
    assert {each.real for each in records if np.count_nonzero(each.weights[0]) > 1000} == {False, True}


@each_family
def test_the_linear_fit_is_dense_least_squares(family):
    records, fits = batch(family)
    for index, record in enumerate(records):
        modes, amplitudes, misfit = len(record.exponents), record.solved()[0], record.misfit()
        assert_padded(fits.amplitudes[index], amplitudes[:, :modes], atol=1e-8)
        assert_padded(fits.trend[index], amplitudes[:, modes:], atol=1e-7)
        assert_padded(fits.orders[index], 1 + (record.real & record.has_phase))
        assert fits.misfit[index] == pytest.approx(misfit, rel=1e-9)

        each = amplitudes[:, None] * record.functions()
        each = each.real if record.real else each
        np.testing.assert_allclose(fits.signal[index], each.sum(axis=2), atol=1e-8)
        energies = np.einsum("ct,ctk->k", record.weights, np.abs(each) ** 2)
        assert_padded(fits.energies[index], energies[:modes], rtol=1e-8)
        costs = [record.without(mode).misfit() - misfit for mode in range(modes)]
        assert_padded(fits.removal_costs[index], costs, rtol=1e-8)


@each_family
def test_an_undamped_step_is_that_of_gauss_and_newton(family):
    """At the best amplitudes, Kaufman's step is the exponents' part of the step of all the unknowns."""
    records, fits = batch(family)
    after = stepped(replace(fits, marquardt=np.zeros(RECORDS)))
    for index, record in enumerate(records):
        step = np.linalg.lstsq(record.jacobian(), record.solved()[1])[0][: record.free.sum()]
        found = after.exponents[index, : len(record.exponents)]
        np.testing.assert_allclose(found, record.moved(step).exponents, rtol=0, atol=1e-7 * abs(step).max())


@each_family
def test_the_final_fit_is_scipy_s_minimum(family):
    records, fits = batch(family)
    final = final_fit(fits.samples, fits.exponents, fits.trend_terms)
    for index, record in enumerate(records):
        count = record.free.sum()
        spread = NOISE * np.sqrt(record.covariance().diagonal()[:count])
        best = least_squares(
            lambda step, record=record, spread=spread: record.moved(step * spread).solved()[1],
            np.zeros(count),
            method="lm",
            ftol=1e-7,
        )
        # The fit stops within a tenth of its statistical error, which costs a hundredth of one variance.
        errors = final.exponents[index, : len(record.exponents)] - record.moved(best.x * spread).exponents
        errors = np.stack([errors.real, errors.imag], axis=2)
        assert np.all(np.abs(errors[record.free]) < 0.15 * spread)
        assert not errors[~record.free].any()
        assert final.misfit[index] == pytest.approx(2 * best.cost, abs=0.02 * NOISE**2)


@each_family
def test_the_variances_are_those_of_the_whole_jacobian(family):
    records, fits = batch(family)
    found = covariance(fits)
    for index, record in enumerate(records):
        modes, variances = len(record.exponents), record.covariance().diagonal()
        of_exponents = np.zeros(record.free.shape)
        of_exponents[record.free] = variances[: record.free.sum()]
        assert_padded(found.exponent_variances[index].T, of_exponents.T, rtol=1e-7)

        parts = np.zeros((len(record.values), *record.free_amplitudes.shape))
        parts[:, record.free_amplitudes] = variances[record.free.sum() :].reshape(len(parts), -1)
        of_modes, of_trend = np.split(found.amplitude_variances[index], [fits.width], axis=1)
        assert_padded(of_modes, parts.sum(axis=2)[:, :modes], rtol=1e-7)
        assert_padded(of_trend, parts.sum(axis=2)[:, modes:], rtol=1e-7)


@each_family
def test_drawn_errors_have_the_variance_that_the_jacobian_implies(family):
    records, fits = batch(family)
    seeds = 100
    drawn = sum(error_variances(fits, with_draws(fits, seed)) for seed in range(seeds)) / seeds
    # The relative deviation of a mean of squared normal numbers. A sum over several directions has less.
    deviation = np.sqrt(2 / (seeds * DRAWS))
    for found, record in zip(drawn, records, strict=True):
        slopes, (rows, unknowns) = record.slopes(), record.jacobian().shape
        expected = np.vecdot(slopes, slopes @ record.covariance()).real * record.misfit() / (rows - unknowns)
        np.testing.assert_allclose(found, expected, rtol=6 * deviation)
        # Weighted over the samples, each unknown adds the same.
        ratio = np.sum(record.weights * found) / np.sum(record.weights * expected)
        assert ratio == pytest.approx(1, abs=4 * deviation / np.sqrt(unknowns))


@each_family
@pytest.mark.parametrize("decaying", [False, True])
def test_the_periodogram_is_a_dense_sum(family, decaying):
    records, fits = batch(family)
    rng, lengths = np.random.default_rng(FAMILIES.index(family)), fits.grid.lengths
    rates = -rng.uniform(0, 4, (RECORDS, 1 + decaying, len(lengths))) / lengths * decaying
    found = periodogram(fits.samples, fits.residual, rates if decaying else None)
    bins, power = found.bins, found.power.reshape(*rates.shape[:2], -1)
    assert np.all(bins.period >= 2 * lengths)
    flat = np.append(rng.choice(power.shape[2], 60), [0, power.shape[2] - 1])
    frequencies = (np.column_stack(np.unravel_index(flat, bins.shape)) + bins.first) * bins.spacing
    for index, record in enumerate(records):
        signal = record.solved()[0] @ record.functions().T
        weighted = record.weights * (record.values - (signal.real if record.real else signal))
        for trial, rate in enumerate(rates[index]):
            probes = np.exp((rate + 1j * frequencies) @ record.times).T
            sums = np.abs(weighted @ probes.conj()) ** 2 / (record.weights @ np.abs(probes) ** 2)
            tolerance = 1e-7 if fits.grid.regular else 1e-3
            expected = sums.sum(axis=0)
            np.testing.assert_allclose(power[index, trial, flat], expected, atol=tolerance * expected.max())
