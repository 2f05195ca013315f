import numpy as np
import pytest
from reference import Dense, Toeplitz, draw, oracle_error, thin

import lppg_nb as lp
from lppg_nb.synthetic import make_problem

TIME = np.arange(200)


@pytest.mark.parametrize("shape", [255, (20, 21), (9, 8, 10), (6, 5, 6, 5)])
@pytest.mark.parametrize("rank", [None, 5, 12])
def test_noiseless_signals_are_exact_with_their_true_rank(shape, rank):
    problem = make_problem(shape, 5, observed=0.35, damped=shape != 255, rng=4)
    result = lp.recover(problem.samples, rank)
    assert (result.rank, result.beta) == (5, None)
    assert lp.nmse(result.signal, problem.truth) < 1e-9
    np.testing.assert_allclose(
        result.singular_values, np.linalg.svd(Dense(problem.truth.shape).lift(problem.truth))[1][:5]
    )


@pytest.mark.parametrize(
    ("shape", "rank", "observed", "noise"), [(129, 2, 1, 1), (300, 6, 0.4, 0.1), ((24, 25), 8, 0.3, 0.3)]
)
def test_noisy_signals_reach_the_cramer_rao_bound(shape, rank, observed, noise):
    problems = [make_problem(shape, rank, observed=observed, noise=noise, rng=seed) for seed in range(7)]
    results = [lp.recover(problem.samples) for problem in problems]
    pairs = list(zip(problems, results, strict=True))
    assert np.median([lp.nmse(r.signal, p.truth) / oracle_error(p) for p, r in pairs]) < 1.1
    assert np.median([r.noise_std / np.nanstd(p.samples - p.truth) for p, r in pairs]) == pytest.approx(
        1, abs=0.05
    )


@pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
def test_twice_the_papers_rank_is_recovered_and_failures_say_so():
    outcomes = []
    for seed in range(16):
        problem = make_problem(63, 6 + seed // 12 * 3, observed=0.3, rng=seed)
        result = lp.recover(problem.samples, len(problem.amplitude))
        outcomes.append((lp.nmse(result.signal, problem.truth) < 1e-3, result.converged))
    assert sum(right for right, _ in outcomes) >= 6
    assert all(right == claimed for right, claimed in outcomes)


def test_many_modes_with_close_pairs():
    problem = make_problem(511, 40, observed=0.45, rng=2)
    result = lp.recover(problem.samples, 40)
    assert result.rank == 40
    assert lp.nmse(result.signal, problem.truth) < 1e-8


@pytest.mark.parametrize(
    ("truth", "rank"),
    [
        (0 * TIME + 3.0, 1),
        (2.0 * TIME - 50, 2),
        ((TIME - 80.0) ** 2, 3),
        (TIME * np.exp((0.9j - 0.01) * TIME), 2),
        (0.05 * TIME + np.cos(0.8 * TIME), 4),
        (1.02**TIME + (-1.0) ** TIME, 2),
    ],
    ids=["constant", "line", "parabola", "repeated pole", "trend and sinusoid", "growth and Nyquist"],
)
@pytest.mark.parametrize("noise", [0, 0.01])
def test_trends_and_repeated_poles(truth, rank, noise, rng):
    spread = noise * np.sqrt(np.mean(np.abs(truth) ** 2))
    result = lp.recover(thin(rng, truth + spread * rng.standard_normal(200), 0.5))
    assert lp.nmse(result.signal, truth) < max(1e-7, 0.6 * noise)
    assert abs(result.rank - rank) <= 2


def test_a_signal_that_is_no_sum_of_exponentials(rng):
    truth = np.cos(0.2 * TIME + 4e-4 * TIME**2) + np.exp(-(((TIME - 90) / 15) ** 2))
    assert lp.nmse(lp.recover(thin(rng, truth + 0.01 * rng.standard_normal(200), 0.5)).signal, truth) < 0.03


def test_a_signal_that_is_only_locally_regular_beats_linear_interpolation(rng):
    truth = np.exp(1j * np.cumsum(0.5 + 0.15 * rng.standard_normal(2000)))
    samples = thin(rng, truth, 0.6)
    seen = np.flatnonzero(np.isfinite(samples))
    joined = np.interp(np.arange(2000), seen, truth[seen])
    assert lp.nmse(lp.recover(samples).signal, truth) < lp.nmse(joined, truth) / 2


@pytest.mark.parametrize(
    "gap",
    [np.s_[120:260], np.s_[250:], np.s_[130:], np.s_[:100]],
    ids=["long", "forecast", "far", "backcast"],
)
@pytest.mark.parametrize("noise", [0, 0.2])
def test_long_gaps_and_forecasts(gap, noise, rng):
    time = np.arange(400)
    truth = np.cos(0.31 * time) + 2 * np.exp(-time / 500) * np.sin(1.3 * time) + 1
    samples = truth + noise * rng.standard_normal(400)
    samples[gap] = np.nan
    assert lp.nmse(lp.recover(samples).signal[gap], truth[gap]) < max(1e-8, noise)


@pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(6))
def test_nothing_blows_up_in_a_forecast(seed):
    walk = np.cumsum(np.random.default_rng(seed).standard_normal(150))
    walk[-3:] += 5
    result = lp.recover(np.append(walk, np.full(150, np.nan)))
    assert np.abs(result.signal).max() < 3 * np.abs(walk).max()


def test_sample_weights_discount_noisy_samples(rng):
    truth, spread = make_problem(200, 3).truth, np.where(TIME % 3 == 0, 0.02, 2.0)
    samples = truth + spread * draw(rng, 200)
    weighted, plain = lp.recover(samples, sample_weight=spread**-2), lp.recover(samples)
    assert lp.nmse(weighted.signal, truth) < lp.nmse(plain.signal, truth) / 10
    assert weighted.noise_std == pytest.approx(0.02 * 2**0.5, rel=0.15)


def test_a_plugin_without_modes_is_denoised_at_its_true_rank():
    problem = make_problem(199, 4, observed=0.6, noise=0.1, rng=1)
    result = lp.recover(problem.samples, operator=Toeplitz(100))
    assert result.rank == 4
    assert lp.nmse(result.signal, problem.truth) < 1.5 * oracle_error(problem)


@pytest.mark.parametrize("method", ["auto", "lppg"])
@pytest.mark.parametrize(
    "mask",
    [TIME % 2 == 0, TIME % 3 == 1, np.indices((16, 16)).sum(axis=0) % 2 == 0, np.indices((16, 16))[0] == 5],
    ids=["every second", "every third", "checkerboard", "one row"],
)
def test_a_pattern_that_cannot_determine_the_answer_says_so(mask, method):
    with pytest.warns(lp.ConvergenceWarning, match="grid"):
        result = lp.recover(make_problem(mask.shape, 2).truth, 2, mask=mask, method=method)
    assert (result.status, result.converged) == (lp.Status.UNRELIABLE, False)


@pytest.mark.parametrize("method", ["auto", "lppg", "reweighted"])
def test_too_few_samples_say_so(method):
    with pytest.warns(lp.ConvergenceWarning, match="more samples"):
        assert (
            lp.recover(make_problem(63, 10, observed=0.25).samples, 10, method=method).status
            is lp.Status.UNRELIABLE
        )


@pytest.mark.parametrize("share", [0.3, 0.4, 0.5, 0.6, 1])
def test_pure_noise_gives_zero_and_says_so(share, rng):
    with pytest.warns(lp.ConvergenceWarning, match="noise"):
        result = lp.recover(thin(rng, rng.standard_normal(300), share))
    assert result.rank == len(result.modes()) == 0
    assert not result.signal.any()
    assert result.noise_std == pytest.approx(1, abs=0.15)


def test_a_generous_ceiling_raises_no_alarm():
    problem = make_problem(127, 3, observed=0.5, noise=0.05)
    assert lp.recover(problem.samples, 25).rank == 3


def test_every_second_sample_says_so_through_a_plugin_without_time_axes():
    with pytest.warns(lp.ConvergenceWarning, match="grid"):
        lp.recover(make_problem(199, 2).truth, 2, mask=TIME[:199] % 2 == 0, operator=Toeplitz(100))


def test_a_channel_with_fewer_samples_than_modes_says_so():
    samples = make_problem((16, 16), 3).truth.copy()
    samples[3, 1:] = np.nan
    with pytest.warns(lp.ConvergenceWarning, match="channel"):
        lp.recover(samples, 3, window=(1, 9))


@pytest.mark.parametrize("seed", range(5))
def test_a_periodic_schedule_does_not_turn_aliases_into_modes(seed):
    truth = make_problem(200, 2, rng=seed).truth
    result = lp.recover(truth, mask=TIME % 7 < 3)
    assert result.rank == 2
    assert lp.nmse(result.signal, truth) < 1e-8


def test_a_clean_sum_of_many_overlapping_modes_needs_no_rank():
    problem = make_problem((32, 32), 45, observed=0.5, damped=True)
    assert lp.nmse(lp.recover(problem.samples).signal, problem.truth) < 1e-8


@pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")
def test_modes_that_hide_each_other_are_found_without_a_rank():
    """Some 22 samples hold five equal modes, so in many draws no peak of the periodogram is significant."""
    problems = [make_problem(63, 5, observed=0.35, rng=seed) for seed in range(12)]
    assert sum(lp.nmse(lp.recover(each.samples).signal, each.truth) < 1e-6 for each in problems) >= 10
