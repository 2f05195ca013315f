"""Whole records that are no exact sums of exponentials: time, error and peak memory of the default."""

import warnings

import numpy as np
from scipy.signal import lfilter

import lppg_nb as lp
from lppg_nb._runtime.arrays import complex_normal

from .common import require, sizes


def tones_in_red_noise(rng, n):
    time = np.arange(n)
    noise = lfilter([0.06], [1, -0.95], rng.standard_normal(n))
    return np.cos(0.3 * time) + 0.5 * np.sin(1.1 * time) + noise, rng.random(n) < 0.5


def crowded_spectrum(rng, n):
    """Lines over three decades of height, one for every 64 points, that decay as no exponential does."""
    time, record = np.arange(n), 1e-4 * complex_normal(rng, (n,))
    for _ in range(n // 64):
        decay = rng.uniform(4, 16) * time / n
        record += 10 ** rng.uniform(-3, 0) * np.exp(1j * rng.uniform(-2, 2) * time - decay - decay**2 / 8)
    return record, (rng.random(n) < 0.25) | (time == 0)


def short_columns(rng, count):
    """Columns of 96 points with one schedule, crossed by Gaussian peaks a few columns wide."""
    time, peaks = np.arange(96)[:, None], count // 6
    lines = np.exp(2j * np.pi * rng.random(peaks) * time - (time / 70) ** 2) * 10 ** rng.uniform(-1, 0, peaks)
    shapes = np.exp(-(((np.arange(count) - rng.uniform(0, count, (peaks, 1))) / 2.5) ** 2))
    seen = rng.random((96, 1)) < 0.6 * np.exp(-time / 70)
    return lines @ shapes + 0.005 * complex_normal(rng, (96, count)), np.broadcast_to(seen, (96, count))


class _Record:
    """`limit` is an error on the withheld samples that only a wrong answer exceeds."""

    rounds = number = 1
    repeat = (1, 3, 3.0)
    warmup_time = 0.0

    def setup(self, size):
        self.record, self.seen = type(self).draw(np.random.default_rng(1), size)

    def solve(self):
        return lp.recover(self.record, mask=self.seen, workers=1)

    def track_error(self, _):
        with warnings.catch_warnings(action="ignore", category=lp.ConvergenceWarning):
            error = lp.nmse(self.solve().signal[~self.seen], self.record[~self.seen])
        require(error < self.limit, f"the error is {error}")
        return error

    track_error.unit = "relative error on the withheld samples"

    def time_recover(self, size):
        self.track_error(size)

    def peakmem_recover(self, size):
        self.track_error(size)


class RedNoise(_Record):
    params, param_names = [sizes(2000, 100_000)], ("n",)
    draw, limit = tones_in_red_noise, 0.2


class Crowded(_Record):
    params, param_names = [sizes(2048, 32768)], ("n",)
    draw, limit = crowded_spectrum, 0.2


class Columns(_Record):
    params, param_names = [sizes(12, 768)], ("columns",)
    draw, limit = short_columns, 0.3

    def solve(self):
        return lp.recover_batch(self.record, axes=0, mask=self.seen, workers=1)


class Uneven:
    """Twenty steady tones in noise, seen only at night, up to several times the mean Nyquist frequency."""

    params, param_names = [sizes(500, 50_000)], ("samples",)
    rounds = number = 1
    repeat = (1, 3, 3.0)
    warmup_time = 0.0

    def setup(self, count):
        rng = np.random.default_rng(1)
        self.days = rng.integers(0, count // 5, count) + rng.uniform(-0.2, 0.2, count)
        self.truth = np.cos(2 * np.pi * np.outer(self.days, rng.uniform(0.5, 19.5, 20))) @ np.geomspace(
            1, 0.1, 20
        )
        self.flux = self.truth + 0.1 * rng.standard_normal(count)

    def track_error(self, _):
        modes = lp.find_modes(self.flux, self.days, band=(0, 20), undamped=True, workers=1)
        require((error := lp.nmse(modes.evaluate(self.days), self.truth)) < 0.05, f"the error is {error}")
        return error

    track_error.unit = "relative error"

    def time_find_modes(self, count):
        self.track_error(count)
