"""`fit_modes`: voxels a second in a relaxation map and in a lifetime image, and the time of one curve."""

import warnings

import numpy as np
from scipy.signal import lfilter

import lppg_nb as lp

from .common import Timed, least_seconds, require, sizes, skip_unless

DELAYS = np.geomspace(0.05, 5, 10)
BINS = np.arange(256) / 20


def setup(*_):
    skip_unless(hasattr(lp, "fit_modes"))
    warnings.simplefilter("ignore", lp.ConvergenceWarning)


def recoveries(count):
    rng = np.random.default_rng(0)
    rates = rng.uniform(0.6, 3, count)
    return 1 - 1.9 * np.exp(-rates[:, None] * DELAYS) + 0.02 * rng.standard_normal((count, 10)), rates


class Voxels:
    """asv takes lower for better, so this tracks the inverse of the voxels a second: 4 is 250,000."""

    params, param_names = [sizes(1, 2)], ("workers",)
    unit = "seconds for a million voxels"

    def track_relaxation_map(self, workers):
        samples, rates = recoveries(100_000)
        return self._measured(rates, samples, DELAYS, [lp.Decay(), lp.Offset()], workers=workers)

    def track_lifetime_image(self, workers):
        pulse = np.exp(-(((BINS - 1.5) / 0.15) ** 2))
        pulse /= pulse.sum()
        mean = sum(600 * (lfilter([1], [1, -np.exp(-rate / 20)], pulse) - pulse / 2) for rate in (0.35, 2))
        counts = np.random.default_rng(0).poisson(mean + 2, (1000, len(BINS)))
        modes = [lp.Decay(), lp.Decay(), lp.Offset()]
        return self._measured(0.35, counts, BINS, modes, response=pulse, noise="counts", workers=workers)

    def _measured(self, rates, samples, *arguments, **options):
        found = lp.fit_modes(samples, *arguments, **options).damping[:, 0]
        require(np.median(np.abs(found / rates - 1)) < 0.03, "the rates are off")
        return 1e6 * least_seconds(lambda: lp.fit_modes(samples, *arguments, **options), 3) / len(samples)


class OneCurve(Timed):
    def setup(self):
        (self.samples,), (rate,) = recoveries(1)
        require(abs(self.time_fit().damping[0] / rate - 1) < 0.1, "the rate is off")

    def time_fit(self):
        return lp.fit_modes(self.samples, DELAYS, [lp.Decay(), lp.Offset()])
