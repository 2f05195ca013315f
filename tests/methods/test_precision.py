"""Single precision speeds up the first steps of LPPG and MPG, and must not show in how a run ends."""

import numpy as np
import pytest
from reference import thin

import lppg_nb as lp
from lppg_nb._methods.mpg import ProximalMethod

KINDS = [lp.LPPG, lp.MPG]


def two_modes(rng, length, weak, real, damping=0.0):
    """Return a strong and a weak mode, well apart, and their rank."""
    exponents = 1j * (rng.uniform(0.3, 1.2, 2) + np.array([0, 1.5])) - damping
    signal = np.exp(np.outer(np.arange(length), exponents)) @ [1, weak]
    return (signal.real, 4) if real else (signal, 2)


def singular_values(signal, rank):
    matrix = np.lib.stride_tricks.sliding_window_view(signal, len(signal) // 2 + 1)
    return np.linalg.svd(matrix, compute_uv=False)[:rank]


def stop_at(last):
    def callback(step):
        if step.n_iter == last:
            raise StopIteration

    return callback


def ending(name, steps):
    return {
        "tol": {},
        "loose tol": {"tol": 0.3**steps},
        "max_iter": {"tol": 0, "max_iter": steps},
        "callback": {"tol": 0, "callback": stop_at(steps)},
    }[name]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("end", ["tol", "max_iter", "callback"])
@pytest.mark.parametrize("kind", KINDS)
def test_complete_clean_samples_come_back_exact(kind, end, seed):
    rng = np.random.default_rng([seed, len(end)])
    truth, rank = two_modes(rng, rng.integers(150, 600), 10 ** rng.uniform(-9, 0), real=seed % 2)
    beta = None if seed == 0 else 10 ** rng.uniform(-6, 1)
    method = kind(beta=beta, anderson=rng.choice([0, 5]))
    result = lp.recover(truth, rank, method=method, **ending(end, rng.integers(1, 4)))
    assert lp.nmse(result.signal, truth) < 1e-10
    assert result.noise_std < 1e-10
    assert result.history.objective.max() < 1e-11
    np.testing.assert_allclose(result.singular_values, singular_values(truth, rank), rtol=1e-3)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("length", [4095, 20000])
def test_a_large_beta_removes_faint_noise_from_a_long_record(length, kind, real, rng):
    truth, rank = two_modes(rng, length, 0.5, real)
    noise = 1e-5
    result = lp.recover(truth + noise * rng.standard_normal(length), rank, method=kind(beta=1))
    assert lp.nmse(result.signal, truth) < 0.1 * noise
    assert result.noise_std == pytest.approx(noise, rel=0.05)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_gaps_where_the_signal_has_decayed_leave_the_start_exact(kind, real, rng):
    truth, rank = two_modes(rng, 500, 1e-7, real, damping=0.15)
    samples = np.where(np.arange(500) < 300, truth, np.nan)
    result = lp.recover(samples, rank, method=kind(beta=1e-3))
    assert lp.nmse(result.signal, truth) < 1e-12
    np.testing.assert_allclose(result.singular_values, singular_values(truth, rank), rtol=1e-4)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", KINDS)
def test_a_weak_mode_is_found_between_gaps(kind, seed):
    rng = np.random.default_rng(seed)
    truth, rank = two_modes(rng, rng.integers(300, 600), 10 ** rng.uniform(-8, -5), real=seed % 2)
    samples = thin(rng, truth, rng.uniform(0.6, 1))
    result = lp.recover(samples, rank, method=kind(beta=10 ** rng.uniform(-7, -3)), tol=1e-12)
    assert lp.nmse(result.signal, truth) < 1e-10
    np.testing.assert_allclose(result.singular_values, singular_values(truth, rank), rtol=1e-3)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("end", ["loose tol", "max_iter", "callback"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_figures_of_an_early_end_agree_to_double_precision(kind, end, seed):
    """The objective follows from the signal and the singular values, through terms that nearly cancel."""
    rng = np.random.default_rng([seed, len(end)])
    length = rng.integers(150, 2000)
    truth, rank = two_modes(rng, length, 0.5, real=seed % 2)
    samples = thin(rng, truth + 0.01 * (seed > 3) * rng.standard_normal(length), rng.uniform(0.4, 0.8))
    beta = 10 ** rng.uniform(-2, 0) / length
    method = kind(beta=beta, anderson=rng.choice([0, 5]))
    result = lp.recover(samples, rank, method=method, **ending(end, rng.integers(1, 5)))

    # At x = x(H), twice the objective is |s|^2 + beta |H|^2 less the squares of x weighted by d + beta w.
    seen = np.isfinite(samples)
    weights = np.convolve(np.ones(length // 2 + 1), np.ones(length - length // 2))
    energy = np.sum(np.abs(samples[seen]) ** 2)
    explained = np.sum((seen + beta * weights) * np.abs(result.signal) ** 2)
    objective = (energy + beta * np.sum(result.singular_values**2) - explained) / 2
    assert result.history.objective[-1] == pytest.approx(objective / energy, abs=1e-13)


@pytest.mark.parametrize("anderson", [0, 5])
@pytest.mark.parametrize("real", [False, True])
def test_the_first_steps_are_in_single_precision_and_bound_the_objective(real, anderson, rng, monkeypatch):
    truth, rank = two_modes(rng, 700, 0.5, real)
    samples = thin(rng, truth, 0.4)
    options = {"method": lp.LPPG(beta=1e-4, anderson=anderson), "tol": 0, "max_iter": 12}
    watched = lp.recover(samples, rank, callback=lambda step: None, **options)
    bits = []
    step = ProximalMethod._step

    def recorded_step(*arguments):
        state = step(*arguments)
        bits.append(np.finfo(state.matrix.core.dtype).bits)
        return state

    monkeypatch.setattr(ProximalMethod, "_step", recorded_step)
    result = lp.recover(samples, rank, **options)
    assert (bits[0], bits[-1]) == (32, 64)
    excess = result.history.objective - watched.history.objective
    assert -1e-10 < excess.min() <= excess.max() < 1e-6
    assert lp.nmse(result.signal, watched.signal) < 1e-6
