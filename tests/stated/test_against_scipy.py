"""`fit_modes` ends where SciPy does from the truth, with the covariance of SciPy's Jacobian."""

import numpy as np
import pytest
from reference import draw
from scipy.optimize import least_squares
from scipy.special import erfc

import lppg_nb as lp

pytestmark = pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")


def from_the_truth(residual, truth, known_noise=False):
    """Return SciPy's minimum and its covariance."""
    found = least_squares(residual, truth, jac="3-point", x_scale="jac", ftol=1e-14, xtol=1e-14, gtol=None)
    sizes = np.linalg.norm(found.jac, axis=0)
    variance = 1 if known_noise else 2 * found.cost / (found.fun.size - found.x.size)
    return found.x, variance * np.linalg.inv((found.jac / sizes).T @ (found.jac / sizes)) / np.outer(
        sizes, sizes
    )


def assert_same(found, covariance, best, expected, accuracy=0.01):
    errors = np.sqrt(expected.diagonal())
    assert np.abs((found - best) / errors).max() < accuracy
    np.testing.assert_allclose(
        covariance / np.outer(errors, errors), expected / np.outer(errors, errors), atol=accuracy
    )


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("even", [False, True])
@pytest.mark.parametrize("real", [False, True])
def test_tones_at_any_scale_with_gaps_weights_and_an_envelope(real, even, channels, rng):
    for _ in range(3):
        length, unit, size = rng.integers(60, 700), 10 ** rng.uniform(-6, 6), 10 ** rng.uniform(-9, 9)
        steps = rng.permutation(length) if even else rng.uniform(0, length, length)
        times = unit * (steps + rng.uniform(0, 3))
        envelopes = np.array([np.ones(length), np.exp(-((steps / length) ** 2)) * (1 if real else 1j)])
        figures = np.r_[rng.uniform([0.05, 0.25], [0.2, 0.4]), rng.uniform(0.5, 3, 2) / length] / unit
        truth = np.r_[figures, size * rng.uniform(1, 2, 2 * channels), rng.uniform(-2, 2, 2 * channels)]

        def model(guess, times=times, envelopes=envelopes):
            moduli, angles = guess[4:].reshape(2, channels, 2)
            waves = envelopes * np.exp(np.outer(2j * np.pi * guess[:2] - guess[2:4], times))
            signal = moduli * np.exp(1j * angles) @ waves
            return signal.real if real else signal

        weights = rng.uniform(1, 9, (channels, length)) * (rng.random((channels, length)) < 0.8)
        noise = 0.1 * size * draw(rng, channels, length) / np.sqrt(np.maximum(weights, 1))
        samples = model(truth) + (noise.real if real else noise)
        scales = np.r_[np.abs(truth[: -2 * channels]), np.ones(2 * channels)]

        def residual(guess, model=model, samples=samples, weights=weights, scales=scales, size=size):
            return (np.sqrt(weights) * (model(guess * scales) - samples) / size)[weights > 0].view(float)

        best, covariance = from_the_truth(residual, truth / scales)
        best, covariance = best * scales, covariance * np.outer(scales, scales)
        modes = [lp.Tone((0, 0.22 / unit)), lp.Tone((0.22 / unit, 0.5 / unit), envelope=envelopes[1])]
        fit = lp.fit_modes(samples.T, times, modes, axis=0, channel_axis=1, sample_weight=weights.T)
        last = [0, 1, 2, 3, 2 + 2 * channels, 3 + 2 * channels, 2 + 4 * channels, 3 + 4 * channels]
        found = np.r_[
            fit.frequency, fit.damping, np.abs(fit.amplitude[:, -1]), np.angle(fit.amplitude[:, -1])
        ]
        assert_same(found, fit.covariance[-1], best[last], covariance[np.ix_(last, last)])
        errors = np.r_[fit.frequency_std, fit.damping_std, fit.amplitude_std[:, -1], fit.phase_std[:, -1]]
        np.testing.assert_allclose(errors, np.sqrt(fit.covariance[-1].diagonal()))
        assert lp.nmse(fit.fitted.T, model(best)) < 1e-4


@pytest.mark.parametrize("even", [False, True])
@pytest.mark.parametrize("length", [40, 3000])
@pytest.mark.parametrize("real", [False, True])
def test_free_tones_are_found_and_come_in_order(real, length, even, rng):
    times = np.arange(length) if even else rng.uniform(0, length, length)
    frequencies = rng.uniform(0, 0.08, 3) + (
        np.array([0.05, 0.2, 0.35]) if real else np.array([-0.4, -0.1, 0.3])
    )
    signal = np.exp(np.outer(times, 2j * np.pi * frequencies - 1 / length)) @ [1, 2j, -1.5] + 4
    samples = signal + 0.05 * draw(rng, length)
    fit = lp.fit_modes(samples.real if real else samples, times, [lp.Offset(), *[lp.Tone()] * 3])
    assert (np.abs(fit.frequency[1:] - frequencies) < 4 * fit.frequency_std[1:]).all()
    assert lp.nmse(fit.modes().evaluate(times), fit.fitted) < 1e-9


def test_tones_that_share_their_phase_and_damping(rng):
    times = 0.002 + np.arange(256) / 1000

    def model(guess):
        return np.exp(1j * guess[7]) * np.exp(np.outer(times, 2j * np.pi * guess[:3] - guess[3])) @ guess[4:7]

    truth = np.array([-100, 40, 47, 20, 1, 2, -0.7, 2.5])
    samples = model(truth) + 0.1 * draw(rng, 256)
    best, covariance = from_the_truth(lambda guess: (model(guess) - samples).view(float), truth)
    modes = [lp.Tone((each - 5, each + 5)) for each in truth[:3]]
    fit = lp.fit_modes(samples, times, modes, shared=("phase", "damping"))
    np.testing.assert_allclose(fit.amplitude, best[4:7] * np.exp(1j * best[7]), atol=1e-4)
    signs, rows = np.array([1, 1, 1, 1, 1, 1, -1, 1]), [0, 1, 2, 5, 6, 7, 8, 11]
    found = np.r_[fit.frequency, fit.damping[0], np.abs(fit.amplitude), np.angle(fit.amplitude[0])]
    assert_same(found, fit.covariance[np.ix_(rows, rows)], best * signs, covariance * np.outer(signs, signs))


def test_nist_mgh17():
    # Osborne's data, with the certified values of NIST's Statistical Reference Datasets.
    samples = [
        844, 908, 932, 936, 925, 908, 881, 850, 818, 784, 751, 718, 685, 658, 628, 603, 580,
        558, 538, 522, 506, 490, 478, 467, 457, 448, 438, 431, 424, 420, 414, 411, 406,
    ]  # fmt: skip
    fit = lp.fit_modes(np.divide(samples, 1000), 10 * np.arange(33), [lp.Decay(), lp.Decay(), lp.Offset()])
    np.testing.assert_allclose(fit.damping[:2], [1.2867534640e-2, 2.2122699662e-2], rtol=2e-5)
    np.testing.assert_allclose(fit.damping_std[:2], [4.4861358114e-4, 8.9471996575e-4], rtol=1e-3)
    np.testing.assert_allclose(fit.amplitude, [1.9358469127, -1.4646871366, 0.37541005211], rtol=1e-4)
    np.testing.assert_allclose(fit.amplitude_std, [0.22031669222, 0.22175707739, 2.0723153551e-3], rtol=1e-3)


@pytest.mark.parametrize("period", [None, 10.0, 13.7])
def test_the_response_against_a_dense_convolution(period, rng):
    times, exponent = 5 + np.arange(100) / 10, -0.3 + 2j
    response = np.exp(-(((times - 7) / 0.3) ** 2)) * rng.uniform(1, 2, 100)
    lags = np.subtract.outer(times, times) + np.arange(200 if period else 1)[:, None, None] * (period or 0)
    kernel = (np.heaviside(lags.round(9), 0.5) * np.exp(exponent * lags.clip(0))).sum(axis=0)
    samples = (3 - 1j) * kernel @ response / response.sum() + 2
    order = rng.permutation(100)
    fit = lp.fit_modes(
        samples[order], times[order], [lp.Tone(), lp.Offset()], response=response[order], period=period
    )
    np.testing.assert_allclose(
        [*fit.amplitude, fit.damping[0], fit.frequency[0]], [3 - 1j, 2, 0.3, 1 / np.pi], rtol=1e-7
    )
    assert fit.converged


@pytest.mark.parametrize("delay", [-0.9, 0.03, 1.7])
def test_counts_through_a_delayed_pulse_reach_the_poisson_maximum(delay, rng):
    times, width, period = np.arange(500) / 40, 0.15, 12.5

    def model(guess):
        rates, since = guess[:2], (times - 2 - guess[5])[:, None]
        decays = np.exp((rates * width) ** 2 / 2 - rates * since)
        rise = erfc((rates * width - since / width) / np.sqrt(2)) / 2
        return decays * (rise + 1 / np.expm1(rates * period)) @ guess[2:4] + guess[4]

    truth = np.array([0.35, 2, 900, 1500, 3, delay])
    counts = rng.poisson(model(truth))

    def deviance(guess):
        mean = model(guess)
        return np.sign(mean - counts) * np.sqrt(
            2 * (mean - counts + counts * np.log(counts.clip(1e-9) / mean))
        )

    best, covariance = from_the_truth(deviance, truth, known_noise=True)
    pulse = np.exp(-(((times - 2) / width) ** 2) / 2)
    modes = [lp.Decay(), lp.Decay(), lp.Offset()]
    fit = lp.fit_modes(counts, times, modes, response=pulse, delay=None, period=period, noise="counts")
    # SciPy's model is the exact convolution, from which the trapezoid rule differs by a tenth of an error.
    rows = np.ix_(*[[3, 4, 6, 7, 8]] * 2)
    assert_same(
        np.r_[fit.damping[:2], fit.amplitude], fit.covariance[rows], best[:5], covariance[:5, :5], 0.15
    )
    assert fit.delay == pytest.approx(best[5], abs=1e-3)
    assert fit.noise_std == pytest.approx(1, abs=0.1)
