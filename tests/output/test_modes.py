import pickle

import numpy as np
import pandas
import pytest
from reference import Toeplitz, draw, thin

import lppg_nb as lp
from lppg_nb.synthetic import make_problem


@pytest.mark.parametrize("method", ["auto", "lppg", "fiht", "emac"])
@pytest.mark.parametrize(("shape", "dt"), [((60,), 0.01), ((12, 13), (2.0, 0.5)), ((6, 7, 6), 3.0)])
def test_modes_are_the_true_ones_in_the_users_units(shape, dt, method):
    problem = make_problem(shape, 3, observed=0.7, damped=True, rng=5)
    modes = lp.recover(1e6 * problem.samples, 3, method=method).modes(dt)
    found, true = np.argsort(abs(modes.amplitude)), np.argsort(abs(problem.amplitude))
    np.testing.assert_allclose(modes.frequency[found], problem.frequency[true] / dt, rtol=1e-6)
    np.testing.assert_allclose(modes.damping[found], problem.damping[true] / dt, rtol=1e-5)
    np.testing.assert_allclose(modes.amplitude[found], 1e6 * problem.amplitude[true], rtol=1e-6)
    times = np.ix_(
        *(step * np.arange(n) for step, n in zip(np.broadcast_to(dt, len(shape)), shape, strict=True))
    )
    assert lp.nmse(modes.evaluate(*times), 1e6 * problem.truth) < 1e-7


@pytest.mark.parametrize("method", ["auto", "reweighted"])
def test_a_real_signal_lists_each_sinusoid_once_by_falling_energy(method, rng):
    def signal(t):
        return (
            9 * np.exp(-0.2 * t) * np.cos(0.6 * np.pi * t - 1)
            - 3
            + 2 * np.cos(0.2 * np.pi * t + 0.5)
            + 0.5 * np.cos(np.pi * t)
        )

    modes = lp.recover(thin(rng, signal(np.arange(200)), 0.8), 6, method=method).modes()
    np.testing.assert_allclose(modes.frequency, [0, 0.1, 0.3, 0.5], atol=1e-8)
    np.testing.assert_allclose(modes.amplitude, [-3, 2 * np.exp(0.5j), 9 * np.exp(-1j), 0.5], atol=1e-6)
    later = np.linspace(0, 400, 77)
    assert np.isrealobj(modes.evaluate(later))
    np.testing.assert_allclose(modes.evaluate(later), signal(later), atol=1e-5)


def test_real_frequencies_are_positive_on_the_first_axis_where_they_are_not_zero():
    i, j = np.indices((20, 20))
    modes = lp.recover(
        2 * np.cos(2 * np.pi * (-0.2 * i + 0.1 * j) + 1) + np.cos(2 * np.pi * -0.3 * j + 0.4)
    ).modes()
    np.testing.assert_allclose(modes.frequency, [[0.2, -0.1], [0, 0.3]], atol=1e-9)
    np.testing.assert_allclose(modes.amplitude, [2 * np.exp(-1j), np.exp(-0.4j)], atol=1e-8)


@pytest.mark.parametrize("method", ["auto", "lppg"])
def test_channels_share_modes_and_keep_their_amplitudes(method, rng):
    frequency, amplitude = np.array([0.11, -0.3]), draw(rng, 2, 3, 2) * [[[5]], [[1]]]
    truth = np.einsum("kab,kt->atb", amplitude, np.exp(2j * np.pi * np.outer(frequency, np.arange(50))))
    modes = lp.recover(thin(rng, truth, 0.5), 2, window=(1, 26, 1), method=method).modes()
    np.testing.assert_allclose(modes.frequency, frequency, atol=1e-8)
    np.testing.assert_allclose(modes.amplitude, amplitude, atol=1e-6)
    assert modes.amplitude_std.shape == (2, 3, 2)
    np.testing.assert_allclose(modes.evaluate(np.arange(50)), truth.transpose(1, 0, 2), atol=1e-6)
    assert len(pandas.DataFrame(modes.to_dict()).columns) == 4 + 12


@pytest.mark.parametrize("part", [np.real, np.asarray])
def test_standard_errors_match_the_scatter_of_repeated_experiments(part, rng):
    truth = 2 * np.exp((0.9j - 0.01) * np.arange(120))
    mask = rng.random(120) < 0.6
    runs = [
        lp.recover(part(truth + 0.1 * draw(rng, 120)), 1 + (part is np.real), mask=mask).modes(0.5)
        for _ in range(150)
    ]
    for name in ("frequency", "damping", "amplitude"):
        scatter = np.std([getattr(modes, name)[0] for modes in runs])
        assert np.mean([getattr(modes, name + "_std")[0] for modes in runs]) == pytest.approx(
            scatter, rel=0.2
        )


def test_the_table_has_a_line_for_each_mode():
    modes = pickle.loads(pickle.dumps(lp.recover(np.cos(0.5 * np.pi * np.arange(30) + 1) + 4).modes()))
    header, *lines = str(modes).splitlines()
    assert len(lines) == len(modes) == 2
    assert dict(zip(header.split(), lines[1].split(), strict=True))["frequency"] == "0.25"


def test_an_operator_offers_modes_through_its_time_axes():
    class Timed(Toeplitz):
        def time_axes(self):
            return (0,)

    samples = np.exp(0.2j * np.pi * np.arange(39))
    with pytest.raises(TypeError, match="Toeplitz has no modes"):
        lp.recover(samples, 1, operator=Toeplitz(20)).modes()
    assert lp.recover(samples, operator=Timed(20)).modes().frequency == pytest.approx([0.1])


def test_bad_arguments_are_named():
    result = lp.recover(make_problem((8, 9), 1).samples)
    for dt in (0, -1, (1, 2, 3), "1"):
        with pytest.raises((ValueError, TypeError), match="dt"):
            result.modes(dt)
    for times in (([1],), ([1, 2], [1, 2, 3])):
        with pytest.raises(ValueError, match="times"):
            result.modes().evaluate(*times)
