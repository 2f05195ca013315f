"""A simulated pulsating star, seen only on clear nights: each frequency has aliases one cycle a day apart."""

import numpy as np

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
