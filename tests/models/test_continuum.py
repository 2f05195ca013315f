"""The continuum against its dense definition, and against draws from a known spectrum."""

import numpy as np
import pytest
from reference import draw, thin
from scipy.signal import butter, lfilter, sosfilt

import lppg_nb as lp
from lppg_nb._input.arrays import screen
from lppg_nb._input.scaling import Observations
from lppg_nb._models.continuum import search
from lppg_nb._models.continuum.dense import DensePosterior
from lppg_nb._models.continuum.iterative import IterativePosterior
from lppg_nb._models.continuum.layers import Spectrum, layers_for
from lppg_nb._models.modal import Tangent, modes_of
from lppg_nb._solver.monitor import Monitor


def covariance(layers, powers):
    """The prior's covariance on the whole grid, from explicit exponentials."""
    points, total = np.indices(layers[0].lengths).reshape(len(layers[0].lengths), -1), 0
    for layer, power in zip(layers, powers, strict=True):
        padded = layer.fourier.padded
        cycles = np.indices(padded).reshape(len(padded), -1).T / padded
        atoms = np.exp((2j * np.pi * cycles - layer.rates) @ points) * (layer.corner > points.T).all(axis=1)
        total = total + (atoms.T * layer.fourier.unfolded(power).ravel()) @ atoms.conj()
    return total


@pytest.mark.parametrize("shape", [(90,), (18, 7)])
@pytest.mark.parametrize(
    ("solver", "dtype", "error"),
    [
        (DensePosterior, np.float64, 1e-10),
        (DensePosterior, np.complex128, 1e-10),
        (IterativePosterior, np.float32, 1e-3),
        (IterativePosterior, np.complex64, 1e-3),
    ],
)
def test_the_posterior_mean_is_the_dense_one(shape, solver, dtype, error, rng):
    layers, real = layers_for(shape, np.dtype(dtype)), np.dtype(dtype).kind == "f"
    indices = np.flatnonzero(rng.random(shape) < 0.5)
    root_weights, values = rng.uniform(0.5, 1, len(indices)), draw(rng, 2, len(indices))
    values = values.real if real else values
    noises = [rng.standard_normal((1, *layer.corner)).astype(dtype) for layer in layers]
    powers = [
        np.abs(each.analyse(noise)[0] / each.fourier.size) ** 2
        for each, noise in zip(layers, noises, strict=True)
    ]
    prior = covariance(layers, powers)
    expected = prior[:, indices] @ np.linalg.solve(
        prior[np.ix_(indices, indices)] + np.diag(0.05 / root_weights**2), values.T
    )

    posterior, solution = (
        solver(layers, indices, root_weights, root_weights * values, np.empty((0, len(indices)))),
        None,
    )
    for _ in range(3):
        solution = posterior.solve(Spectrum(powers, 0.05), solution, None)
    assert lp.nmse(posterior.synthesised(solution.coefficients).reshape(2, -1), expected.T) < error


@pytest.mark.parametrize(("length", "channels"), [(500, 24), (12000, 1)], ids=["dense", "matrix-free"])
def test_a_known_spectrum_is_learnt_from_its_draws(length, channels, rng):
    pole = 0.8 * np.exp(1j)
    draws = lfilter([1], [1, -pole], draw(rng, channels, length + 50))[:, 50:]
    observations = Observations.of(*screen(draws, rng.random(length) < 0.7, None))
    problem = observations.problem(lp.MultilevelHankel(draws.shape, (1, 9)), rng, Monitor(np.copy, None))
    state = search.prepared(problem, Tangent(modes_of(problem, draws, 0).fits), None)[1]

    power = state.remainder.layers[0].fourier.unfolded(state.spectrum.powers[0])
    found = (len(power) * power + state.spectrum.noise) * np.mean(state.remainder.scales**2)
    true = 2 / np.abs(1 - pole * np.exp(-2j * np.pi * np.fft.fftfreq(len(power)))) ** 2
    bands = [each.reshape(10, -1).mean(axis=1) for each in (found * observations.scale**2, true)]
    assert bands[1].max() > 30 * bands[1].min()
    np.testing.assert_allclose(*np.log(bands), atol=0.4)


def test_red_noise_is_filled_nearly_as_well_as_with_its_true_covariance(rng):
    truth = lfilter([1], [1, -0.9], rng.standard_normal(1600))[100:]
    samples, time = thin(rng, truth, 0.5), np.arange(1500)
    seen, prior = np.isfinite(samples), 0.9 ** np.abs(time[:, None] - time)
    best = prior[:, seen] @ np.linalg.solve(prior[np.ix_(seen, seen)], truth[seen])
    result = lp.recover(samples, method="continuum")
    assert (result.model, result.beta > 0) == ("continuum", True)
    assert lp.nmse(result.filled, truth) < 1.15 * lp.nmse(best, truth)
    np.testing.assert_array_equal(result.filled, np.where(seen, samples, result.signal))


def test_missing_traces_of_curved_events_beat_linear_interpolation(rng):
    time, trace = np.indices((96, 64))
    delays = [time - np.hypot(start, 0.8 * trace) for start in (15, 40, 60)]
    section = sum((1 - 2 * (delay / 3) ** 2) * np.exp(-((delay / 3) ** 2)) for delay in delays)
    seen = rng.random(64) < 0.6
    joined = [np.interp(trace[0], trace[0, seen], row[seen]) for row in section]
    assert lp.nmse(lp.recover(section, mask=seen).filled, section) < lp.nmse(joined, section) / 2


def test_the_named_models(rng):
    samples = thin(rng, np.cos(3e-4 * np.arange(400) ** 2) + 0.05 * rng.standard_normal(400), 0.6)
    modal = lp.recover(samples, 10, method="modes")
    assert (modal.model, modal.beta, modal.rank) == ("modes", None, 10)
    np.testing.assert_allclose(modal.modes().evaluate(np.arange(400)), modal.signal, atol=1e-9)
    assert lp.recover(samples, 4, method="continuum").rank <= 4
    with pytest.raises(ValueError, match="time axes"):
        lp.recover(samples, window=1, method="continuum")


def test_a_callback_sees_the_rounds_and_can_stop_them(rng):
    samples, steps = thin(rng, rng.standard_normal(900).cumsum(), 0.6), []
    lp.recover(samples, method="continuum", callback=lambda step: steps.append(step.n_iter))

    def stop(step):
        if step.n_iter == len(steps) - 3:
            raise StopIteration

    result = lp.recover(samples, method="continuum", callback=stop)
    assert (result.status, result.model) == (lp.Status.STOPPED, "continuum")


@pytest.mark.parametrize(("kind", "limit"), [("low-pass", 0.02), ("comb", 0.3)])
def test_held_samples_tune_the_noise_floor_and_the_width(kind, limit, rng):
    """With the first settings the errors are 0.04 and 0.8."""
    if kind == "comb":
        truth = np.cos(np.outer(np.arange(3000), rng.uniform(0.1, 3, 150)) + rng.uniform(0, 6, 150)).sum(
            axis=1
        )
    else:
        truth = sosfilt(butter(8, 0.08, output="sos"), rng.standard_normal(3500))[500:]
    seen = rng.random(3000) < 0.4
    assert lp.nmse(lp.recover(truth, mask=seen, method="continuum").signal[~seen], truth[~seen]) < limit


@pytest.mark.parametrize("seed", range(3))
def test_lines_in_groups_far_apart_are_carried_into_a_forecast(seed):
    rng = np.random.default_rng(seed)
    time = np.arange(1024)
    triplets = np.add.outer(rng.uniform(0.8, 1.2) * np.array([0.3, 0.9, 1.5, 2.1]), [0, 0.012, 0.024]).ravel()
    truth = np.cos(np.outer(time, triplets) + rng.uniform(0, 6, 12)).sum(axis=1)
    noise = lfilter([0.02], [1, -0.8], rng.standard_normal(1024))
    result = lp.recover(truth + noise, mask=time < 896, method="continuum")
    assert result.rank >= 24
    assert lp.nmse(result.signal[896:], truth[896:]) < 0.25
