"""Four sensors with outages: each is filled from the others and from its own past, with an error bar."""

import numpy as np
from matplotlib import pyplot
from scipy.signal import lfilter

import lppg_nb as lp

rng = np.random.default_rng(0)
weather = lfilter([0.1], [1, -1.85, 0.87], rng.standard_normal((2, 3000)))  # Two causes that all four feel.
readings = weather.T @ rng.uniform(-1, 1, (2, 4)) + 0.1 * rng.standard_normal((3000, 4))
samples = readings.copy()
samples[1060:1140, 0] = samples[1110:1190, 1] = samples[1230:1260] = np.nan

result = lp.recover(samples, channel_axis=1)

gaps = np.isnan(samples)
print(f"Error in the gaps: {lp.nmse(result.filled[gaps], readings[gaps]):.2f}")
figure, panels = pyplot.subplots(4, sharex=True, figsize=(8, 5), layout="constrained")
shown = np.arange(1000, 1300)
for sensor, panel in enumerate(panels):
    fill, reach = result.filled[shown, sensor], 1.96 * result.filled_std[shown, sensor]
    panel.fill_between(shown, fill - reach, fill + reach, color="C1", alpha=0.3, lw=0, label="95% interval")
    panel.plot(shown, fill, "C1", label="fill")
    panel.plot(shown, readings[shown, sensor], "k:", lw=1, label="withheld readings")
    panel.plot(shown, samples[shown, sensor], "C0", label="samples")
    panel.set_ylabel(f"sensor {sensor + 1}")
panels[-1].set_xlabel("time")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
figure.savefig("outage.png", dpi=100)
