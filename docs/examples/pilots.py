"""Estimate a simulated OFDM radio channel on all its tones from pilots on every twelfth."""

import numpy as np
from matplotlib import pyplot
from scipy.interpolate import CubicSpline

import lppg_nb as lp

SPACING, PREFIX = 15e3, 4.7e-6  # Hertz between tones, and the cyclic prefix in seconds.
DELAYS, GAINS = np.array([0.2, 0.9, 2.1, 3.6]) * 1e-6, [1, 0.7j, -0.5, 0.35j]

rng = np.random.default_rng(0)
tone = np.arange(601)
channel = np.exp(-2j * np.pi * SPACING * np.outer(tone, DELAYS)) @ GAINS
is_pilot = tone % 12 == 0
pilots = np.where(is_pilot, channel + 0.05 * rng.standard_normal((tone.size, 2)) @ [1, 1j], np.nan)

# An echo has the frequency -delay * SPACING, and no delay is longer than the prefix.
result = lp.recover(pilots, band=(-PREFIX * SPACING, 0), undamped=True)
print("Delays in microseconds:", np.sort(-result.modes(dt=SPACING).frequency * 1e6).round(2))

ramp = np.exp(-1j * np.pi * PREFIX * SPACING * tone)  # A spline does better with the band centred on zero.
spline = ramp * CubicSpline(tone[is_pilot], (pilots / ramp)[is_pilot])(tone)
ours, theirs = lp.nmse(result.signal, channel), lp.nmse(spline, channel)
print(f"Error of the channel: {ours:.3f}, against {theirs:.3f} for a spline.")

figure, panels = pyplot.subplots(1, 2, sharey=True, figsize=(8, 3), layout="constrained")
for panel, title, estimate in zip(
    panels, ("Cubic spline", "Recovered"), (spline, result.signal), strict=True
):
    panel.plot(abs(estimate), "C1", label="estimate")
    panel.plot(abs(channel), "k:", label="true channel")
    panel.plot(abs(pilots), "C0o", markersize=4, label="pilots")
    panel.set(title=title, xlim=(0, 200), xlabel="tone")
panels[0].set_ylabel("magnitude")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
figure.savefig("pilots.png", dpi=100)
