"""Every entry point doubts the same answers, and wrong ones are among them."""

import numpy as np
import pytest
from reference import draw

import lppg_nb as lp

pytestmark = pytest.mark.filterwarnings("ignore::lppg_nb.ConvergenceWarning")


def random_call(rng):
    """Return a record of any kind, under any mask, and some options."""
    time = np.arange(length := rng.integers(16, 120))
    count = rng.integers(0, 4)
    exponents = 2j * np.pi * rng.random(count) - rng.uniform(0, 3, count) / length
    samples = np.exp(np.outer(time, exponents)) @ draw(rng, count)
    samples = samples + rng.choice([0.01, 0.1, 1]) * draw(rng, length)
    comb = time % rng.integers(2, 4) == 0
    masks = [time >= 0, rng.random(length) < rng.uniform(0.2, 0.9), comb, comb | (time == 5), time % 12 < 7]
    choices = {"rank": int(rng.integers(1, 7)), "band": (0, 0.2), "undamped": True, "robust": True}
    options = {name: value for name, value in choices.items() if rng.random() < 0.3}
    samples = samples.real if rng.random() < 0.5 else samples
    return np.where(masks[rng.integers(len(masks))] | (time == 0), samples, np.nan), options


@pytest.mark.parametrize("seed", range(4))
def test_a_batch_of_one_is_what_recover_gives(seed):
    rng = np.random.default_rng(seed)
    for _ in range(15):
        samples, options = random_call(rng)
        options |= {"method": "fiht"} if "band" not in options and rng.random() < 0.2 else {}
        alone, batch = lp.recover(samples, **options), lp.recover_batch([samples], axes=1, **options)
        assert batch.status[0] == alone.status
        np.testing.assert_allclose(batch.signal[0], alone.signal, atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_a_modal_fit_gets_the_same_status_among_other_slices(seed):
    rng = np.random.default_rng([1, seed])
    statuses = []
    for _ in range(20):
        samples, options = random_call(rng)
        batch = lp.recover_batch([samples, 3 * samples], axes=1, neighbours=False, **options)
        if batch.rank.all():
            statuses.append(lp.recover(samples, **options).status)
            assert batch.status.tolist() == [statuses[-1]] * 2
    assert {lp.Status.CONVERGED, lp.Status.UNRELIABLE} <= set(statuses)


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("real", [False, True])
def test_a_batch_doubts_a_band_that_leaves_out_a_tone(real, noise, rng):
    pair = np.exp(2j * np.pi * np.outer(np.arange(64), [0.05, 0.3003])) @ [1, 0.6]
    slices = pair + noise * draw(rng, 3, 64)
    with pytest.warns(lp.ConvergenceWarning, match="outside the band, at 0.3"):
        result = lp.recover_batch(slices.real if real else slices, axes=1, band=(0, 0.1))
    assert not result.converged.any()


@pytest.mark.parametrize("real", [False, True])
def test_strays_settle_all_the_aliases_or_the_answer_is_doubted(real, rng):
    time = np.arange(240)

    def outcome(strays):
        comb = time % rng.integers(2, 5) == 0
        truth = np.exp(2j * np.pi * np.outer(time, rng.random(3))) @ rng.uniform(0.5, 1, 3)
        samples = truth + 0.1 * draw(rng, 240)
        truth, samples = (truth.real, samples.real) if real else (truth, samples)
        result = lp.recover(
            samples, mask=comb | np.isin(time, rng.choice(time[~comb], strays, replace=False))
        )
        return result.converged, lp.nmse(result.signal, truth) < 0.3

    few = [outcome(1 + index % 3) for index in range(24)]
    assert few.count((True, False)) <= 1
    assert [outcome(12) for _ in range(6)].count((True, True)) >= 5


def test_noise_alone_is_doubted_despite_a_rank(rng):
    assert sum(lp.recover(draw(rng, length), 2).converged for length in rng.integers(17, 70, 40)) <= 3


def test_a_rank_keeps_a_faint_signal_from_being_estimated_as_zero():
    problems = [lp.synthetic.make_problem(33, 2, damped=True, noise=1.0, rng=seed) for seed in range(60)]
    assert np.mean([lp.nmse(lp.recover(each.samples, 2).signal, each.truth) for each in problems]) < 0.48
