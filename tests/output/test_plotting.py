import numpy as np
import pytest
from matplotlib import pyplot
from reference import Toeplitz

import lppg_nb as lp
from lppg_nb.synthetic import make_problem


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def panel(figure, word):
    figure.canvas.draw()
    return next(axes for axes in figure.axes if axes.get_title().startswith(word))


@pytest.mark.parametrize("part", [np.real, np.asarray])
@pytest.mark.parametrize("shape", [(60,), (14, 15), (7, 8, 9)])
def test_the_modes_are_marked_at_their_frequencies(shape, part):
    result = lp.recover(part(make_problem(shape, 2, observed=0.6, noise=0.01).samples))
    marks = panel(result.plot(), "Spectrum").lines[-1].get_xdata()
    np.testing.assert_allclose(marks, result.modes().frequency.reshape(2, -1)[:, min(1, len(shape) - 1)])


@pytest.mark.parametrize("options", [{"operator": Toeplitz(20)}, {"method": "lppg"}])
def test_the_estimate_and_the_samples_are_drawn(options):
    samples = make_problem(39, 1, observed=0.7).samples.real
    result = lp.recover(samples, 2, **options)
    estimate, points, filled = panel(result.plot(), "Samples").lines
    np.testing.assert_array_equal(estimate.get_ydata(), result.signal)
    np.testing.assert_array_equal(points.get_ydata(), samples[np.isfinite(samples)])
    np.testing.assert_array_equal(filled.get_xdata(), np.flatnonzero(np.isnan(samples)))


@pytest.mark.parametrize(
    ("samples", "window"), [(np.zeros(9), None), (np.ones((20, 1)), None), (np.ones((3, 20)), (1, 9))]
)
def test_degenerate_results_can_be_drawn(samples, window):
    assert len(panel(lp.recover(samples, window=window).plot(), "Convergence").lines) == 2


def test_a_long_record_has_the_users_units_and_a_close_up_of_its_outlier(rng):
    samples = np.cos(0.2 * np.pi * np.arange(3000)) + 0.1 * rng.standard_normal(3000)
    samples[2000] = 9
    figure = lp.recover(samples, robust=True).plot(dt=0.5)
    np.testing.assert_allclose(panel(figure, "Spectrum").lines[-1].get_xdata(), [0.2], atol=1e-4)
    assert panel(figure, "Close-up").lines[-1].get_xdata().tolist() == [1000]
