"""From a Bruker folder of non-uniformly sampled 2-D NMR to a contour plot.

Pass a folder with a States experiment, or nothing to have one simulated.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import nmrglue as ng
import numpy as np
from matplotlib import pyplot

import lppg_nb as lp

INCREMENTS, POINTS, DELAY = 96, 256, 4


def simulate(folder, schedule):
    """Write the increments of a schedule: twelve peaks over a thirtyfold range of heights, with noise."""
    rng, t1, t2 = np.random.default_rng(3), np.array(schedule)[:, None, None], np.arange(POINTS) - DELAY
    rows = 0
    for height, (f1, f2) in zip(np.geomspace(1, 1 / 30, 12), rng.uniform(-0.42, 0.42, (12, 2)), strict=True):
        indirect = np.exp(-0.015 * t1) * np.cos(2 * np.pi * f1 * t1 - [[0], [np.pi / 2]])
        rows = rows + height * indirect * np.exp((2j * np.pi * f2 - 0.02) * t2) * (t2 >= 0)
    rows = rows + 0.005 * rng.standard_normal((*rows.shape, 2)) @ [1, 1j]
    header = {"_coreheader": ["##TITLE= Simulated"], "_comments": []}
    direct = {
        "TD": 2 * POINTS,
        "AQ_mod": 3,
        "DTYPA": 2,
        "BYTORDA": 0,
        "DECIM": 1,
        "DSPFVS": 20,
        "GRPDLY": DELAY,
    }
    parameters = {"acqus": header | direct, "acqu2s": header | {"TD": 2 * len(t1), "NusTD": 2 * INCREMENTS}}
    ng.bruker.write(folder, parameters, rows.reshape(-1, POINTS), write_prog=False, overwrite=True)
    np.savetxt(Path(folder, "nuslist"), schedule, "%d")


def transform(fids, axis):
    """Return the real spectrum along an axis: a squared cosine, the first point halved, twice the points."""
    taper = np.cos(np.linspace(0, np.pi / 2, fids.shape[axis], endpoint=False)) ** 2
    taper[0] /= 2
    spectra = np.fft.fft(fids * np.expand_dims(taper, 1 - axis), 2 * len(taper), axis)
    return np.fft.fftshift(spectra, axis).real  # Measured data needs its phase corrected here.


def read(folder):
    """Return the increments, transformed in the direct dimension, with NaN rows where none was acquired."""
    parameters, fids = ng.bruker.read(folder, read_pulseprogram=False, read_procs=False)
    rows = transform(ng.bruker.remove_digital_filter(parameters, fids), axis=1)
    increments = rows[::2] + 1j * rows[1::2]  # The cosine and the sine row of each.
    return lp.from_samples(ng.bruker.read_nuslist(folder), increments, parameters["acqu2s"]["NusTD"] // 2)


def process(folder):
    """Return the spectrum."""
    return transform(lp.recover_batch(read(folder), axes=0).filled, axis=0)


def main():
    with TemporaryDirectory() as scratch:
        folder = sys.argv[1] if sys.argv[1:] else scratch
        if folder == scratch:
            simulate(folder, range(INCREMENTS))
            full = transform(read(folder), axis=0)
            simulate(folder, lp.synthetic.poisson_gap(INCREMENTS, INCREMENTS // 4))
        plain, spectrum = transform(np.nan_to_num(read(folder)), axis=0), process(folder)
    if folder == scratch:
        print(f"Error of the spectrum: {lp.nmse(spectrum, full):.3f}")

    figure, panels = pyplot.subplots(1, 2, figsize=(8, 3.5), layout="constrained", sharey=True)
    for panel, title, image in zip(panels, ("Zero-filled", "Recovered"), (plain, spectrum), strict=True):
        panel.contour(image / image.max(), np.geomspace(0.015, 1, 8), colors="C0", linewidths=0.6)
        panel.set(title=title, xlabel="direct dimension")
    panels[0].set_ylabel("indirect dimension")
    figure.savefig("nmr_2d.png")


if __name__ == "__main__":
    main()
