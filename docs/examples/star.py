"""A simulated pulsating star, seen only on clear nights: each frequency has aliases one cycle a day apart."""

import numpy as np
from matplotlib import pyplot

import lppg_nb as lp

FREQUENCIES, AMPLITUDES = np.array([7.31, 11.84, 12.27]), [12, 5, 2]  # Cycles a day, and millimagnitudes.

rng = np.random.default_rng(4)
nights = np.flatnonzero(rng.random(90) < 0.6)
days = 2461000.7 + (nights[:, None] + rng.uniform(-0.12, 0.12, (len(nights), 8))).ravel()
errors = rng.uniform(1, 3, len(days))
light = np.cos(2 * np.pi * np.outer(days, FREQUENCIES)) @ AMPLITUDES + 0.05 * (days - days.min())
light += errors * rng.standard_normal(len(days))

modes = lp.find_modes(light, days, band=(0, 25), undamped=True, sample_weight=errors**-2)
print(modes)
pulsations = modes.select(modes.frequency > 0)
print(f"Largest miss, in cycles a day: {np.abs(pulsations.frequency - FREQUENCIES).max():.1e}")


grid = np.linspace(0, 20, 8000)
plain = 2 * np.abs(np.exp(-2j * np.pi * np.outer(grid, days)) @ (light - light.mean())) / len(days)
figure, axes = pyplot.subplots(figsize=(8, 3), layout="constrained")
axes.plot(grid, plain, "0.7", linewidth=0.6, label="plain spectrum, with aliases")
axes.plot(pulsations.frequency, np.abs(pulsations.amplitude), "C1o", label="modes found")
axes.set(xlabel="cycles a day", ylabel="millimagnitudes")
axes.legend()
figure.savefig("star.png", dpi=90)
