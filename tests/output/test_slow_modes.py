"""Decays, offsets and slow tones, drawn at random, against least squares started at the truth."""

import numpy as np
import pytest
from reference import draw
from scipy.optimize import least_squares

import lppg_nb as lp

DRAWS = 8
RATES = {
    "one decay": lambda rng: [rng.uniform(0.5, 6)],
    "a baseline": lambda rng: [0, rng.uniform(4, 10)],
    "two decays": lambda rng: [rng.uniform(2, 4), rng.uniform(15, 30)],
}


def fitted(atoms, start, samples):
    """Return the parameters at which `atoms(parameters)` fit best, and the amplitudes there."""

    def amplitudes(parameters):
        return np.linalg.lstsq(atoms(parameters), samples)[0]

    best = least_squares(lambda each: (samples - atoms(each) @ amplitudes(each)).view(float), start).x
    return best, amplitudes(best)


def best_rates(time, samples, rates):
    fixed = rates[rates == 0]
    free, _ = fitted(lambda each: np.exp(-np.outer(time, [*fixed, *each])), rates[rates > 0], samples)
    return np.sort([*fixed, *free])


@pytest.mark.parametrize("kind", RATES)
@pytest.mark.parametrize("how", ["rank", "no rank", "uneven", "alternating"])
def test_real_decays_are_listed_as_such(kind, how, rng):
    right = 0
    for _ in range(DRAWS):
        rates, length, scale = np.array(RATES[kind](rng)), rng.integers(40, 400), 10 ** rng.uniform(-6, 6)
        time = np.sort(rng.random(length)) if how == "uneven" else np.arange(length) / length
        samples = np.exp(-np.outer(time, rates)) @ rng.uniform(0.6, 1.5, len(rates))
        samples += 0.002 * rng.standard_normal(length)
        if how == "uneven":
            modes = lp.find_modes(scale * samples, time)
        else:
            signs = (-1) ** np.arange(length) if how == "alternating" else 1
            modes = lp.recover(scale * signs * samples, len(rates) if how == "rank" else None).modes(time[1])
        right += (
            (len(modes), modes.trend.size) == (len(rates), 0)
            and np.allclose(modes.frequency, length / 2 * (how == "alternating"))
            and np.allclose(np.sort(modes.damping), best_rates(time, samples, rates), rtol=0.1, atol=0.1)
        )
    assert right >= DRAWS - 1


def test_a_decay_to_a_baseline_is_forecast_to_its_baseline(rng):
    for _ in range(DRAWS):
        length = rng.integers(80, 300)
        time, rates = np.arange(2 * length) / length, np.array([0, rng.uniform(2, 4)])
        samples = np.exp(-np.outer(time[:length], rates)) @ [0.5, 1] + 0.005 * rng.standard_normal(length)
        atoms = np.exp(-np.outer(time, best_rates(time[:length], samples, rates)))
        forecast = lp.recover(np.append(samples, np.full(length, np.nan))).signal
        np.testing.assert_allclose(forecast, atoms @ np.linalg.lstsq(atoms[:length], samples)[0], atol=0.02)


@pytest.mark.parametrize("rank", [1, None])
def test_a_complex_tone_of_under_a_cycle_is_that_tone(rank, rng):
    for _ in range(DRAWS):
        cycles, time = rng.uniform(0.05, 0.6) * rng.choice([-1, 1]), np.linspace(0, 1, rng.integers(30, 200))
        samples = draw(rng) * (np.exp(2j * np.pi * cycles * time) + 0.005 * draw(rng, len(time)))
        best, _ = fitted(
            lambda each, time=time: np.exp((2j * np.pi * each[0] - each[1]) * time)[:, None],
            [cycles, 0],
            samples,
        )
        np.testing.assert_allclose(lp.recover(samples, rank).modes(time[1]).frequency, best[:1], atol=1e-3)


def sinusoids(time, frequencies):
    phases = 2 * np.pi * np.outer(time, frequencies)
    return np.hstack([np.cos(phases), np.sin(phases)])


def test_harmonics_over_two_cycles_at_uneven_times(rng):
    false = 0
    for _ in range(DRAWS):
        time = rng.uniform(0, rng.uniform(2, 2.5), rng.integers(100, 200))
        samples = np.sin(np.outer(2 * np.pi * time + rng.uniform(0, 6), [1, 2, 3, 4])) @ [
            0.2,
            0.08,
            0.04,
            0.02,
        ]
        samples += 0.01 * rng.standard_normal(len(time))
        best, _ = fitted(lambda each, time=time: sinusoids(time, each), [1.0, 2, 3, 4], samples)
        found = lp.find_modes(samples, time, undamped=True).frequency
        np.testing.assert_allclose(np.sort(found[:4]), best, atol=0.02)
        false += len(found) - 4
    assert false <= 1


@pytest.mark.filterwarnings("ignore:The mode of frequency")
def test_one_far_sample_leaves_the_error_of_an_amplitude_at_the_jacobian_s(rng):
    for _ in range(DRAWS):
        time = np.append(rng.random(150), 10 ** rng.uniform(1, 3))
        modes = lp.find_modes(np.cos(45 * time + 1) + 0.1 * rng.standard_normal(151), time, undamped=True)
        wave = modes.amplitude[0] * np.exp(2j * np.pi * modes.frequency[0] * (since := time - modes.origin))
        jacobian = np.column_stack([sinusoids(since, modes.frequency), since * wave.imag])
        variances = 0.1**2 * np.linalg.inv(jacobian.T @ jacobian).diagonal()
        np.testing.assert_allclose(modes.amplitude_std, [variances[:2].sum() ** 0.5], rtol=0.35)


def test_a_halved_first_sample_is_listed_at_frequency_zero(rng):
    time = np.arange(1024)
    for _ in range(3):
        decay = np.exp(-time / 300 - (time / rng.uniform(150, 250)) ** 2 + 0.01j * time)
        samples = decay + 0.01 * np.exp((1j - 0.02) * time) + 1e-4 * draw(rng, 1024)
        samples[0] /= 2
        modes = lp.recover(samples).modes()
        (spike,) = np.flatnonzero(modes.damping > 1)
        assert modes.frequency[spike] == 0
        assert modes.amplitude[spike] == pytest.approx(-samples[0], abs=0.02)
