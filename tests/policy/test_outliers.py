import numpy as np
import pytest
from reference import Toeplitz, oracle_error

import lppg_nb as lp
from lppg_nb.synthetic import make_problem


def spoil(rng, samples, share, size):
    hit = np.isfinite(samples) & (rng.random(samples.shape) < share)
    signs = (
        np.exp(2j * np.pi * rng.random(samples.shape))
        if np.iscomplexobj(samples)
        else rng.choice([-1, 1], samples.shape)
    )
    return samples + hit * size * signs, hit


@pytest.mark.parametrize("rank", [4, None])
@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize(("shape", "damped"), [(400, False), (100, True), ((24, 24), False)])
def test_outliers_are_found_and_left_out(shape, damped, noise, rank, rng):
    problem = make_problem(shape, 4, observed=0.7, damped=damped, noise=noise, rng=2)
    samples, hit = spoil(rng, problem.samples, 0.08, 50)
    result = lp.recover(samples, rank, robust=True)
    np.testing.assert_array_equal(result.outliers, hit)
    assert lp.nmse(result.signal, problem.truth) < max(1e-8, 1.6 * oracle_error(problem))


@pytest.mark.parametrize("place", [0, 1, 2, 198, 199])
def test_a_spike_near_an_end_is_not_taken_for_modes(place):
    problem = make_problem(200, 3, noise=0.05)
    result = lp.recover(problem.samples + 200 * (np.arange(200) == place), robust=True)
    assert (np.flatnonzero(result.outliers).tolist(), result.rank) == ([place], 3)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("spoiled", [2, slice(None)], ids=["one channel", "all channels"])
@pytest.mark.parametrize(("length", "channels"), [(12, 9), (100, 40)])
def test_a_modest_spike_among_channels(length, channels, spoiled, noise, rng):
    truth = np.exp(0.7j * np.arange(length)[:, None] + 6j * rng.random(channels))
    hit = np.zeros(truth.shape, bool)
    hit[length // 5, spoiled] = True
    samples = truth + 3 * hit + noise * rng.standard_normal((*truth.shape, 2)) @ [1, 1j]
    result = lp.recover(samples, window=(length // 2, 1), robust=True)
    np.testing.assert_array_equal(result.outliers, hit)
    assert lp.nmse(result.signal, truth) < 1e-8 + noise


@pytest.mark.parametrize("kind", [np.complex64, np.complex128])
def test_rounding_errors_are_no_outliers(kind, rng):
    for _ in range(20):
        problem = make_problem(int(rng.integers(60, 600)), 3, observed=0.7, damped=True, rng=rng)
        assert not lp.recover(problem.samples.astype(kind), robust=True).outliers.any()


def test_outliers_smaller_than_an_offset(rng):
    truth = 350 + np.cos(0.3 * np.arange(300))
    samples, hit = spoil(rng, truth + 0.05 * rng.standard_normal(300), 0.1, 8)
    np.testing.assert_array_equal(lp.recover(samples, robust=True).outliers, hit)


@pytest.mark.parametrize("options", [{"method": "lppg"}, {"operator": Toeplitz(100)}])
def test_other_methods_and_operators(options, rng):
    problem = make_problem(199, 3, observed=0.7)
    samples, hit = spoil(rng, problem.samples, 0.05, 50)
    result = lp.recover(samples, 3, robust=True, **options)
    np.testing.assert_array_equal(result.outliers, hit)
    assert lp.nmse(result.signal, problem.truth) < 1e-4


@pytest.mark.parametrize("part", [np.real, np.asarray])
@pytest.mark.parametrize("damped", [False, True])
def test_clean_data_loses_at_most_five_percent(damped, part):
    errors = np.zeros(2)
    for seed in range(8):
        problem = make_problem(150, 3, observed=0.7, damped=damped, noise=0.1, rng=seed)
        errors += [
            lp.nmse(lp.recover(part(problem.samples), robust=r).signal, part(problem.truth))
            for r in (True, False)
        ]
    assert errors[0] < 1.05 * errors[1]
