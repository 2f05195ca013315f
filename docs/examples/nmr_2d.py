"""A simulated, non-uniformly sampled 2-D NMR experiment, from schedule to spectrum.

With --cluster, the same call runs on a dask cluster.
"""

import sys

import numpy as np
from matplotlib import pyplot

import lppg_nb as lp

INCREMENTS, POINTS = 96, 128


def acquire():
    """Return a schedule of 24 increments, their noisy FIDs, and the clean full experiment."""
    rng = np.random.default_rng(3)
    t1, t2 = np.indices((INCREMENTS, POINTS))
    peaks = rng.uniform(-0.45, 0.45, (12, 2))
    full = sum(np.exp((2j * np.pi * f1 - 0.02) * t1 + (2j * np.pi * f2 - 0.03) * t2) for f1, f2 in peaks)
    density = np.exp(-np.arange(1, INCREMENTS) / 50)
    schedule = [0, *1 + rng.choice(density.size, 23, replace=False, p=density / density.sum())]
    noise = rng.standard_normal((24, POINTS)) + 1j * rng.standard_normal((24, POINTS))
    return schedule, full[schedule] + 0.02 * noise, full


def transform(fids, axis):
    """Transform one axis under a squared sine bell, as for a magnitude spectrum."""
    taper = np.hanning(fids.shape[axis])
    return np.fft.fftshift(np.fft.fft(fids * np.expand_dims(taper, 1 - axis), axis=axis), axis)


def on_this_machine(columns):
    return lp.recover_batch(columns, axes=0).signal


def on_a_cluster(columns):
    import dask.array
    from dask.distributed import Client, LocalCluster

    with LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster, Client(cluster):
        return lp.recover_batch(dask.array.from_array(columns, chunks=(-1, 16)), axes=0).signal.compute()


def main():
    schedule, fids, full = acquire()
    columns = lp.from_samples(schedule, transform(fids, axis=1), INCREMENTS)  # NaN rows where not acquired.
    filled = (on_a_cluster if "--cluster" in sys.argv else on_this_machine)(columns)
    spectrum = transform(filled, axis=0)
    print(f"Error of the spectrum: {lp.nmse(spectrum, transform(transform(full, 1), 0)):.3f}")

    figure, panels = pyplot.subplots(1, 2, figsize=(8, 3.5), layout="constrained", sharey=True)
    images = {"25%, zero-filled": transform(np.nan_to_num(columns), axis=0), "25%, recovered": spectrum}
    for panel, (title, image) in zip(panels, images.items(), strict=True):
        panel.contour(
            np.abs(image) / np.abs(image).max(), np.geomspace(0.1, 1, 6), colors="C0", linewidths=0.6
        )
        panel.set(title=title, xlabel="direct dimension")
    panels[0].set_ylabel("indirect dimension")
    figure.savefig("nmr_2d.png")


if __name__ == "__main__":
    main()
