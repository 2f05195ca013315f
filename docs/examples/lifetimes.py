"""Map the fluorescence lifetime of each pixel in a simulated image of photon counts."""

import numpy as np
from matplotlib import pyplot

import lppg_nb as lp

SIZE, BINS, DT = 32, 64, 0.2  # Pixels on a side, time bins, and nanoseconds in a bin.


def lifetime(modes):
    """Return the decay time of the strongest mode that decays, or NaN if none does."""
    rates = modes.damping[modes.damping > 0]  # The background is an offset, with a damping of 0.
    return 1 / rates[0] if rates.size else np.nan


y, x = np.indices((SIZE, SIZE)) / SIZE
truth = 1.5 + x  # In nanoseconds.
truth[np.hypot(x - 0.3, y - 0.35) < 0.2] = 3
truth[np.hypot(x - 0.7, y - 0.7) < 0.15] = 1
expected = 200 * np.exp(-DT * np.arange(BINS) / truth[..., None]) + 5  # A decay over a background.
counts = np.random.default_rng(0).poisson(expected)

tables = lp.recover_batch(counts, axes=2).modes(dt=DT)  # One table for each pixel.
found = np.vectorize(lifetime)(tables)
print(f"Median relative error of a lifetime: {np.nanmedian(abs(found / truth - 1)):.3f}")

figure, (decay, *maps) = pyplot.subplots(1, 3, figsize=(8, 2.7), layout="constrained")
time = DT * np.arange(BINS)
decay.semilogy(time, counts[0, 0], ".", label="counts")
decay.semilogy(time, tables[0, 0].evaluate(time), label="fit")
decay.set(title="One pixel", xlabel="time in ns", ylabel="photons")
decay.legend()
for panel, title, shown in zip(maps, ("True lifetimes", "Found"), (truth, found), strict=True):
    colours = panel.imshow(shown, vmin=0.8, vmax=3.3)
    panel.set(title=title, xticks=[], yticks=[])
figure.colorbar(colours, ax=maps, label="ns")
figure.savefig("lifetimes.png", dpi=100)
