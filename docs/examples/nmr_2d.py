"""From a Bruker folder of non-uniformly sampled 2-D NMR to a contour plot.

Pass a folder with a States, States-TPPI or echo/anti-echo experiment, or nothing to have one simulated.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import nmrglue as ng
import numpy as np
from matplotlib import pyplot

import lppg_nb as lp

INCREMENTS, POINTS, DELAY = 96, 256, 4
# How the indirect dimension was recorded, by the value of Bruker's parameter FnMODE.
ENCODINGS = ("undefined", "QF", "QSEQ", "TPPI", "States", "States-TPPI", "echo/anti-echo")


def simulate(folder, schedule):
    """Write the increments of a schedule: twelve peaks over a thirtyfold range of heights, with noise."""
    rng, t1, t2 = np.random.default_rng(3), np.array(schedule)[:, None, None], np.arange(POINTS) - DELAY
    rows = 0
    for height, (f1, f2) in zip(np.geomspace(1, 1 / 30, 12), rng.uniform(-0.42, 0.42, (12, 2)), strict=True):
        cosine_and_sine = np.exp(-0.015 * t1) * np.cos(2 * np.pi * f1 * t1 - [[0], [np.pi / 2]])
        rows = rows + height * cosine_and_sine * np.exp((2j * np.pi * f2 - 0.02) * t2) * (t2 >= 0)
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
    indirect = {"TD": 2 * len(t1), "NusTD": 2 * INCREMENTS, "FnMODE": ENCODINGS.index("States")}
    parameters = {"acqus": header | direct, "acqu2s": header | indirect}
    ng.bruker.write(folder, parameters, rows.reshape(-1, POINTS), write_prog=False, overwrite=True)
    np.savetxt(Path(folder, "nuslist"), schedule, "%d")


def transform(fids, axis):
    """Return the real spectrum along an axis: a squared cosine, the first point halved, twice the points."""
    taper = np.cos(np.linspace(0, np.pi / 2, fids.shape[axis], endpoint=False)) ** 2
    taper[0] /= 2
    spectra = np.fft.fft(fids * np.expand_dims(taper, 1 - axis), 2 * len(taper), axis)
    return np.fft.fftshift(spectra, axis).real  # Measured data needs its phase corrected here.


def cosines_and_sines(fids, schedule, fnmode):
    """Return the cosine and the sine row of each increment, from the two rows that were recorded."""
    encoding = ENCODINGS[fnmode] if fnmode in range(len(ENCODINGS)) else "unknown"
    first, second = fids[::2], fids[1::2]
    if encoding == "States":
        return first, second
    if encoding == "States-TPPI":  # Every odd increment has its sign changed.
        return first * (-1) ** schedule, second * (-1) ** schedule
    if encoding == "echo/anti-echo":  # The echo turns backward in the indirect time.
        return (second + first) / 2, (second - first) / 2j
    raise ValueError(
        f"The folder's FnMODE is {fnmode} ({encoding}), but only States (4), States-TPPI (5) and "
        "echo/anti-echo (6) can be read. If it is one of those, set FnMODE in a copy of acqu2s."
    )


def read(folder):
    """Return the increments, transformed in the direct dimension, with NaN rows where none was acquired."""
    parameters, fids = ng.bruker.read(folder, read_pulseprogram=False, read_procs=False)
    indirect, schedule = parameters["acqu2s"], np.array(ng.bruker.read_nuslist(folder))
    fids = ng.bruker.remove_digital_filter(parameters, fids)
    cosines, sines = cosines_and_sines(fids, schedule, indirect.get("FnMODE", 0))
    increments = transform(cosines, axis=1) + 1j * transform(sines, axis=1)
    return lp.from_samples(schedule, increments, indirect["NusTD"] // 2)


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
