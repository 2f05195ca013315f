"""The patch model: its products against dense patches, and its fills against known records."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from reference import draw

import lppg_nb as lp
from lppg_nb._models.patches.filters import Patches


@pytest.mark.parametrize("real", [True, False], ids=["real", "complex"])
@pytest.mark.parametrize("seed", range(9))
def test_the_gram_matrix_and_the_filter_are_those_of_dense_patches(seed, real):
    rng = np.random.default_rng(seed)
    axes, channels = 1 + seed % 3, int(rng.integers(1, 5))
    window = tuple(rng.integers(2, 5, axes).tolist())
    patches = Patches(tuple(rng.integers(5, 12, axes).tolist()), window, channels, real)
    record = draw(rng, channels, *patches.padded)
    record = (record.real if real else record).astype(patches.dtype)

    wrapped = np.pad(record, [(0, 0), *((0, side - 1) for side in window)], "wrap")
    views = sliding_window_view(wrapped, window, tuple(range(1, axes + 1)))
    rows = np.moveaxis(views, 0, axes).reshape(record[0].size, -1).astype(complex)
    np.testing.assert_allclose(patches.gram(record), rows.T @ rows.conj() / len(rows), atol=1e-5)

    root = draw(rng, rows.shape[1], rows.shape[1])
    precision = (root @ root.conj().T).real if real else root @ root.conj().T
    expected = np.vdot(rows, rows @ precision.T).real / np.prod(window)
    assert np.vdot(record, patches.filter_of(precision, 1.0)(record)).real == pytest.approx(
        expected, rel=1e-4
    )


def k_space(rng, size=48, coils=6, noise=0.005):
    """Return the k-space of some ellipses in a ring of coils, and the same in noise."""
    y, x = np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j]
    image = 1.0 * (np.hypot(x / 0.7, y / 0.85) < 1)
    for across, down, radius, value in rng.uniform([-0.4, -0.4, 0.08, -0.5], [0.4, 0.4, 0.25, 0.5], (6, 4)):
        image += value * (np.hypot(x - across, y - down) < radius)
    gains = 1 / ((x + 1j * y)[..., None] - 1.5 * np.exp(2j * np.pi * np.arange(coils) / coils))
    truth = np.fft.fftshift(
        np.fft.fft2(np.fft.ifftshift(image[..., None] * gains, (0, 1)), axes=(0, 1)), (0, 1)
    )
    return truth, truth + noise * truth.std() * draw(rng, *truth.shape)


def schedule(rng, kind, size=48):
    line, point = np.indices((size, size, 1))[:2]
    centre = abs(line - size / 2) < 6
    return {
        "second": (line % 2 == 0) | centre,
        "third": (line % 3 == 0) | centre,
        "lines": (rng.random((size, 1, 1)) < 0.5) | centre,
        "points": (rng.random(line.shape) < 0.35) | (centre & (abs(point - size / 2) < 6)),
    }[kind]


def error_in_gaps(estimate, truth, seen):
    gaps = ~np.broadcast_to(seen, truth.shape)
    return lp.nmse(estimate[gaps], truth[gaps])


@pytest.mark.parametrize(
    ("kind", "limit"), [("second", 0.1), ("third", 0.25), ("lines", 0.4), ("points", 0.2)]
)
def test_k_space_is_filled_with_nothing_to_pass(kind, limit, rng):
    (truth, noisy), seen = k_space(rng), schedule(rng, kind)
    result = lp.recover(noisy, mask=seen, channel_axis=2)
    assert (result.model, result.converged) == ("patches", True)
    assert error_in_gaps(result.signal, truth, seen) < limit
    gaps = ~np.broadcast_to(seen, truth.shape)
    assert np.mean((abs(result.filled - noisy) < 1.73 * result.filled_std)[gaps]) > 0.85
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).filled_std, result.filled_std)


def test_noise_is_measured_and_not_amplified(rng):
    (truth, noisy), seen = k_space(rng, 64, 2, noise=0.3), schedule(rng, "third", 64)
    result = lp.recover(noisy, mask=seen, channel_axis=2, method="patches")
    assert error_in_gaps(result.filled, noisy, seen) < 1.05
    assert result.noise_std == pytest.approx((noisy - truth).std(), rel=0.3)


def test_many_coils_are_compressed(rng):
    (truth, noisy), seen = k_space(rng, coils=24), schedule(rng, "third")
    result = lp.recover(np.moveaxis(noisy, 2, 0), mask=seen[:, :, 0], channel_axis=0)
    assert error_in_gaps(np.moveaxis(result.signal, 0, 2), truth, seen) < 0.2


def test_poor_samples_count_for_little(rng):
    (truth, noisy), seen = k_space(rng), schedule(rng, "second")
    poor = rng.random((48, 48, 1)) < 0.1
    noisy += poor * 0.5 * truth.std() * draw(rng, *truth.shape)
    options = {"mask": seen, "channel_axis": 2, "method": "patches"}
    weighed = lp.recover(noisy, sample_weight=np.where(poor, 1e-4, 1), **options)
    assert lp.nmse(weighed.signal, truth) < lp.nmse(lp.recover(noisy, **options).signal, truth) / 3


@pytest.mark.parametrize("traces", [(64,), (20, 12)])
def test_curved_seismic_events_on_an_offset(traces, rng):
    time, *offsets = np.indices((96, *traces))
    delays = [(time - np.hypot(start, 0.8 * np.linalg.norm(offsets, axis=0))) / 3 for start in (15, 40, 60)]
    truth = sum((1 - 2 * delay**2) * np.exp(-(delay**2)) for delay in delays)
    seen = rng.random(traces) < 0.7
    result = lp.recover(truth + 1000, mask=seen, method="patches")
    assert result.signal.dtype == float
    assert error_in_gaps(result.signal - 1000, truth, seen) < 0.15


def test_the_window_may_leave_out_the_channels_and_a_callback_can_stop_it(rng):
    (_, noisy), seen, steps = k_space(rng), schedule(rng, "second"), []
    options = {"mask": seen, "channel_axis": 2, "method": "patches", "window": (5, 4)}
    result = lp.recover(noisy, callback=lambda step: steps.append(step.signal.shape), **options)
    assert result.window == (5, 4, 1)
    assert set(steps) == {noisy.shape}

    def stop(step):
        if step.n_iter == len(steps) - 1:
            raise StopIteration

    stopped = lp.recover(noisy, callback=stop, **options)
    assert (stopped.status, stopped.model) == (lp.Status.STOPPED, "patches")


def test_a_window_too_large_is_refused():
    samples = np.where(np.arange(600) % 3, np.nan, np.ones((600, 600)))
    samples[:, 1] = np.arange(600)
    with pytest.raises(MemoryError, match="shorter window"):
        lp.recover(samples, method="patches", window=(300, 300))


@pytest.mark.parametrize("seed", range(12))
def test_any_small_record_can_be_held_to_patches(seed):
    rng = np.random.default_rng(seed)
    shape = (*rng.integers(3, 20, 1 + seed % 3), rng.integers(1, 4))
    samples = [draw(rng, *shape), np.ones(shape), rng.random(shape) < 0.1][seed // 4] * 10.0 ** rng.integers(
        -9, 9
    )
    seen = rng.random(shape) < rng.choice([0.5, 1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        result = lp.recover(samples, mask=seen, channel_axis=-1, method="patches")
    assert np.abs(result.signal).max() <= 3 * np.abs(samples).max()
    assert np.isfinite(result.filled_std).all()


def test_the_default_can_be_held_to_low_rank_steps(rng):
    truth = np.exp(1j * np.outer(np.arange(120), [0.4, 1.9])).sum(axis=1)
    result = lp.recover(truth + 0.01 * draw(rng, 120), mask=rng.random(120) < 0.6, method="low-rank")
    assert result.model == "low-rank"
    assert lp.nmse(result.signal, truth) < 0.01
