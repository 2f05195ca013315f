"""Whole records that are no exact sums of exponentials: time, error and peak memory of the default."""

import warnings

import numpy as np
from scipy.signal import lfilter

import lppg_nb as lp

from .common import complex_normal, require, sizes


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


def decaying_chirp(rng, n):
    time = np.arange(n) / n
    return np.exp(1j * n * (0.3 * time + 0.005 * time**2) - 3 * time), rng.random(n) < 0.3


def many_channels(rng, count):
    """Three tones that all the channels share, in noise."""
    tones = np.exp(1j * np.outer(np.arange(128), [0.4, 1.3, -2.0])) @ complex_normal(rng, (3, count))
    return tones + 0.1 * complex_normal(rng, tones.shape), np.broadcast_to(
        rng.random((128, 1)) < 0.5, tones.shape
    )


def seismic_cube(rng, traces):
    """Curved events on a real cube, with half its traces."""
    time, x, y = np.indices((300, traces, 10))
    delays = [(time - np.hypot(start, 0.8 * np.hypot(x, y))) / 4 for start in (40, 110, 190)]
    cube = sum((1 - 2 * delay**2) * np.exp(-(delay**2)) for delay in delays)
    return cube, np.broadcast_to(rng.random(cube.shape[1:]) < 0.5, cube.shape)


def k_space_in_coils(rng, size):
    """Ellipses in a ring of eight coils, with every third line and the centre."""
    y, x = np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j]
    image = 1.0 * (np.hypot(x / 0.7, y / 0.85) < 1)
    for across, down, radius, value in rng.uniform([-0.4, -0.4, 0.08, -0.5], [0.4, 0.4, 0.25, 0.5], (8, 4)):
        image += value * (np.hypot(x - across, y - down) < radius)
    coils = image[..., None] / ((x + 1j * y)[..., None] - 1.5 * np.exp(2j * np.pi * np.arange(8) / 8))
    space = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(coils, (0, 1)), axes=(0, 1)), (0, 1))
    line = np.arange(size)[:, None, None]
    seen = np.broadcast_to((line % 3 == 0) | (abs(line - size / 2) < 7), space.shape)
    return space + 0.003 * space.std() * complex_normal(rng, space.shape), seen


def noisy_sum(rng, n):
    return np.exp(1j * np.outer(np.arange(n), [0.4, 1.3, -2.0])).sum(axis=1) + 0.5 * complex_normal(
        rng, (n,)
    ), rng.random(n) < 0.7


def sensors_with_outages(rng, n):
    sources = lfilter([0.1], [1, -1.85, 0.87], rng.standard_normal((3, n)))
    record = sources.T @ rng.uniform(-1, 1, (3, 8)) + 0.05 * rng.standard_normal((n, 8))
    return record, np.repeat(rng.random((n // 50, 8)) < 0.9, 50, axis=0)


def melody(rng, n):
    phase = np.repeat(rng.uniform(0.05, 0.4, n // 1024), 1024).cumsum()
    return sum(np.cos(k * phase) / k for k in range(1, 7)) + 0.01 * rng.standard_normal(n), rng.random(
        n
    ) < 0.7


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


class NoisySum(_Record):
    params, param_names = [sizes(96, 4096)], ("n",)
    draw, limit = noisy_sum, 0.6


class DecayingChirp(_Record):
    params, param_names, timeout = [sizes(4096, 2**20)], ("n",), 600
    draw, limit = decaying_chirp, 0.3


class Cube(_Record):
    params, param_names = [sizes(8, 100)], ("traces",)
    draw, limit = seismic_cube, 0.5


class Coils(_Record):
    params, param_names = [sizes(40, 256)], ("lines",)
    draw, limit = k_space_in_coils, 0.3

    def solve(self):
        return lp.recover(self.record, mask=self.seen, channel_axis=2, workers=1)


class ManyChannels(_Record):
    params, param_names = [sizes(10, 1000)], ("channels",)
    draw, limit = many_channels, 0.2

    def solve(self):
        return lp.recover(self.record, mask=self.seen, channel_axis=1, workers=1)


class Sensors(_Record):
    params, param_names = [sizes(1000, 10_000, 100_000)], ("n",)
    draw, limit = sensors_with_outages, 0.2

    def solve(self):
        return lp.recover(self.record, mask=self.seen, channel_axis=1, workers=1)

    def time_with_error_bars(self, _):
        require(self.solve().filled_std[~self.seen].min() > 0, "a gap has no error bar")


class Melody(_Record):
    params, param_names = [sizes(4096, 32768, 2**18)], ("n",)
    draw, limit = melody, 0.1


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
