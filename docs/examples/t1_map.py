"""Map the relaxation time T1 from an inversion recovery: from signed values, and from their magnitudes."""

import warnings

import numpy as np
from matplotlib import pyplot

import lppg_nb as lp

delays = np.geomspace(0.05, 5, 10)  # In seconds.
y, x = np.indices((128, 128)) / 64 - 1
head = np.hypot(x / 0.75, y / 0.95) < 1
truth = np.where(np.hypot(x / 0.55, y / 0.75) < 1, 0.8, 1.4)
truth[np.hypot((abs(x) - 0.15) / 0.08, y / 0.3) < 1] = 3.0
signed = head[..., None] * (1 - 1.9 * np.exp(-delays / truth[..., None]))
signed += 0.02 * np.random.default_rng(0).standard_normal(signed.shape)

# The voxels outside the head hold only noise. They are doubted, which masks them.
warnings.simplefilter("ignore", lp.ConvergenceWarning)
modes = [lp.Decay(name="T1"), lp.Offset()]
fit = lp.fit_modes(signed, delays, modes)
from_signed = np.where(fit.converged, 1 / fit.damping[..., 0], np.nan)

# Noise has a positive magnitude, which passes for a signal, so mask by the brightness instead.
magnitudes = np.abs(signed)
bright = magnitudes.max(axis=2) > 0.2 * magnitudes.max()
# The sign is lost. Try each delay as the first with a positive value, and keep the best fit.
signs = np.where(delays < delays[:, None], -1, 1)
trials = lp.fit_modes(magnitudes[bright, None] * signs, delays, modes)
best = np.arange(bright.sum()), trials.noise_std.argmin(axis=1)
from_magnitudes = np.full(truth.shape, np.nan)
from_magnitudes[bright] = np.where(trials.converged[best], 1 / trials.damping[best][:, 0], np.nan)

maps = {"truth": np.where(head, truth, np.nan), "signed values": from_signed, "magnitudes": from_magnitudes}
figure, panels = pyplot.subplots(1, 3, figsize=(8, 2.7), layout="constrained")
for panel, (title, found) in zip(panels, maps.items(), strict=True):
    colours = panel.imshow(found, vmin=0.5, vmax=3.5)
    panel.set(title=title.capitalize(), xticks=[], yticks=[])
    if title != "truth":
        print(f"Median relative error from {title}: {np.nanmedian(abs(found / truth - 1)[head]):.3f}")
figure.colorbar(colours, ax=panels, label="T1 in seconds")
figure.savefig("t1_map.png", dpi=100)
