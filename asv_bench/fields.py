"""The tasks of each field, from MRI to forecasts. Each yields cases, as in `tasks`."""

from functools import partial
from itertools import product

import numpy as np
import peers
from benchmarks import records
from scipy.stats import exponnorm
from scoring import batch, contest, default, race

import lppg_nb as lp

NMR = "NMR: 2-D, a quarter of the increments | Virtual-echo thresholding"
MRI = "MRI: 8 coils, every 2nd to 4th line | GRAPPA"
RADAR = "Radar: denoising short rows | ESPRIT"
WIRELESS = "Wireless: channels from comb pilots | Lines or splines"
RELAXATION = "Relaxation maps, by `fit_modes` | A loop of `curve_fit`"
LIFETIMES = "Lifetimes through a response, by `fit_modes` | Poisson fits"
UNSTATED = "Lifetimes, with no model stated | Poisson fits"
FORECASTS = "Forecasts: two years of weekly CO2 | Last year plus its rise"
SENSORS = "Sensors: outages | Straight lines"
# The table opens with these rows.
ROWS = (NMR, MRI, RADAR, WIRELESS, FORECASTS, SENSORS, RELAXATION, LIFETIMES)

BRAIN, WIFI = "mri_brain_8coil", "wifi_csi_atheros"
CENTRE = 24  # Lines of k-space.
YEAR = 52  # Weeks.


def complex_noise(rng, shape, decibels=0):
    """Return white noise that lies so many decibels below a power of 1."""
    deviation = np.sqrt(10 ** (-decibels / 10) / 2)
    return rng.normal(0, deviation, shape) + 1j * rng.normal(0, deviation, shape)


def mri(brain, rng):
    scans = {BRAIN: brain} if brain is not None else {}
    scans["simulated phantom"] = records.k_space_in_coils(rng, 96)[0]
    ours = partial(default, channel_axis=2)
    for (name, k_space), step in product(scans.items(), (2, 3, 4)):
        line = np.indices(k_space.shape)[0] - len(k_space) // 2
        seen = (line % step == 0) | ((line >= -CENTRE // 2) & (line < CENTRE // 2))
        settings = product((5, 9), np.geomspace(1e-4, 1e-1, 7))
        theirs = [partial(peers.grappa, reach=step - 1, width=each, ridge=ridge) for each, ridge in settings]
        yield MRI, f"{name}, 1 line in {step}", partial(race, k_space, seen, ours, *theirs)


def radar(rng, rows=2000, length=32, targets=3):
    ours = partial(batch, rank=targets, axes=1, undamped=True)
    windows = (length // 2, 2 * length // 3, 3 * length // 4)
    theirs = [partial(peers.esprit, rank=targets, window=window) for window in windows]
    for decibels in (10, 30):
        shape = (rows, 1, targets)
        cycles = rng.random(shape) * np.arange(length)[:, None] + rng.random(shape)
        truth = (rng.uniform(0.3, 1, shape) * np.exp(2j * np.pi * cycles)).sum(axis=2)
        truth /= truth.std()
        samples = truth + complex_noise(rng, truth.shape, decibels)
        error = partial(distance, truth)
        yield RADAR, f"simulated at {decibels} dB", partial(contest, samples, error, ours, *theirs)


def distance(truth, estimate):
    return np.linalg.norm(estimate - truth)


def wireless(wifi, rng, count=200, tones=301, echoes=4, band=(-0.07, 0.0)):
    def interpolators(centre):
        return [partial(peers.between_pilots, degree=degree, centre=centre) for degree in (1, 3)]

    if wifi is not None:
        channels = np.moveaxis(wifi, 1, 0).reshape(wifi.shape[1], -1)
        seen = np.indices(channels.shape)[0] % 4 == 0
        yield WIRELESS, WIFI, partial(race, channels, seen, partial(batch, axes=0), *interpolators(0))

    tone = np.arange(tones)[:, None, None]
    paths = np.exp(2j * np.pi * tone * rng.uniform(*band, (count, echoes)))
    channels = (complex_noise(rng, (count, echoes)) * paths).sum(axis=2) / np.sqrt(echoes)
    seen = np.indices(channels.shape)[0] % 6 == 0
    noise = complex_noise(rng, channels.shape, 20)
    ours = partial(batch, axes=0, band=band)
    theirs = interpolators(np.mean(band))
    yield WIRELESS, "simulated echoes", partial(race, channels, seen, ours, *theirs, noise=noise)


def radial(side, centre, corner):
    """Return a square map whose values change evenly from the centre to the corners."""
    return np.interp(np.hypot(*(np.indices((side, side)) / side - 0.5)), (0, 0.7), (centre, corner))


def stated_rates(samples, times, **options):
    return lp.fit_modes(samples, times, [lp.Decay(), lp.Offset()], workers=1, **options).damping[..., 0]


def relaxation(rng, side=128):
    delays, rates = np.geomspace(0.05, 5, 10), radial(side, 0.6, 3)
    ours, theirs = (partial(each, times=delays) for each in (stated_rates, peers.curve_fit_rates))
    for noise in (0.01, 0.03):
        samples = rng.normal(1 - 1.9 * np.exp(-rates[..., None] * delays), noise)
        case = partial(contest, samples, partial(relative_distance, rates), ours, theirs)
        yield RELAXATION, f"simulated with noise of {noise}", case


def lifetimes_through_a_response(rng, side=32, bins=256, peak=30, width=2.5):
    time, rates = np.arange(bins), radial(side, 5, 30) / bins
    response = np.exp(-(((time - peak) / width) ** 2) / 2)
    decays = exponnorm.pdf(time, 1 / (rates[..., None] * width), peak, width)
    ours = partial(stated_rates, times=time, response=response, noise="counts")
    theirs = partial(peers.poisson_rates, response=response)
    for photons in (1000, 30000):
        counts = rng.poisson(photons * (0.9 * decays + 0.1 / bins))
        case = partial(contest, counts, partial(relative_distance, rates), ours, theirs)
        yield LIFETIMES, f"simulated with {photons} photons a pixel", case


def lifetimes(rng, side=32, bins=128):
    rates = radial(side, 5, 15) / bins
    decays = np.exp(-rates[..., None] * np.arange(bins))
    decays /= decays.sum(axis=2, keepdims=True)
    error = partial(relative_distance, rates)
    for photons in (1000, 30000):
        counts = rng.poisson(photons * (0.9 * decays + 0.1 / bins))
        case = partial(contest, counts, error, decay_rates, peers.poisson_rates)
        yield UNSTATED, f"simulated with {photons} photons a pixel", case


def relative_distance(truth, estimate):
    """Sum squares over every pixel, so that a few wrong tables show, as they would not in a median."""
    return np.linalg.norm(estimate / truth - 1)


def decay_rates(counts):
    tables = lp.recover_batch(counts, axes=2, workers=1).modes()
    return np.reshape([decay_rate(table) for table in tables.flat], tables.shape)


def decay_rate(table):
    """Return the rate of a table's tallest decay. One that lists none gets 0, and so an error of 100%."""
    heights = np.abs(table.amplitude) * (table.damping > 0)
    return table.damping[heights.argmax()] if heights.any() else 0.0


def forecasts(co2, origins=8):
    theirs = partial(peers.last_year_plus_its_rise, year=YEAR)
    for years in range(0, 4 * origins, 4):
        record = co2[: len(co2) - years * YEAR]
        seen = np.arange(len(record)) < len(record) - 2 * YEAR
        yield FORECASTS, f"CO2 from week {seen.sum()}", partial(race, record, seen, default, theirs)
