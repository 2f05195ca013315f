"""Map fluorescence lifetimes in a simulated image of photon counts, through the instrument's response."""

import warnings

import numpy as np
from matplotlib import pyplot
from scipy.stats import exponnorm

import lppg_nb as lp

SIZE, PERIOD, WIDTH = 48, 12.5, 0.12  # Pixels on a side; the laser's period and its pulse's width in ns.
time = np.arange(256) * PERIOD / 256
response = np.exp(-(((time - 1.5) / WIDTH) ** 2) / 2)

y, x = np.indices((SIZE, SIZE)) / SIZE
truth = 1.5 + x  # In nanoseconds.
truth[np.hypot(x - 0.3, y - 0.35) < 0.2] = 3
truth[np.hypot(x - 0.7, y - 0.7) < 0.15] = 0.4
pulses = [exponnorm.pdf(time + PERIOD * ago, truth[..., None] / WIDTH, 1.5, WIDTH) for ago in range(4)]
counts = np.random.default_rng(0).poisson(150 * sum(pulses) + 0.5)  # 3000 photons, and a background.

warnings.simplefilter("ignore", lp.ConvergenceWarning)  # A few pixels in a thousand are doubted by chance.
modes = [lp.Decay(), lp.Offset()]
fit = lp.fit_modes(counts, time, modes, response=response, period=PERIOD, noise="counts")
found = 1 / fit.damping[..., 0]
print(f"Median relative error of a lifetime: {np.median(abs(found / truth - 1)):.3f}")
print(f"The shortest lifetime: {np.median(found[truth == 0.4]):.3f} ns, for a true 0.4")

figure, (decay, *maps) = pyplot.subplots(1, 3, figsize=(8, 2.7), layout="constrained")
decay.semilogy(time, counts[0, 0], ".", markersize=3, label="counts")
decay.semilogy(time, fit.fitted[0, 0], label="fit")
decay.set(title="One pixel", xlabel="time in ns", ylabel="photons")
decay.legend()
for panel, title, shown in zip(maps, ("True lifetimes", "Found"), (truth, found), strict=True):
    colours = panel.imshow(shown, vmin=0.2, vmax=3.3)
    panel.set(title=title, xticks=[], yticks=[])
figure.colorbar(colours, ax=maps, label="ns")
figure.savefig("lifetimes.png", dpi=100)
