"""Find the angles and ranges of radar targets from a fifth of a 32 x 48 array snapshot."""

import numpy as np

import lppg_nb as lp

frequencies = np.array([[0.10, 0.200], [0.11, 0.215], [-0.30, 0.050]])  # Two lie within one FFT cell.
antenna, sample = np.indices((32, 48))
truth = sum(np.exp(2j * np.pi * (across * antenna + along * sample)) for across, along in frequencies)
rng = np.random.default_rng(0)
noisy = truth + 0.1 * (rng.standard_normal(truth.shape) + 1j * rng.standard_normal(truth.shape))

modes = lp.recover(noisy, mask=rng.random(truth.shape) < 0.2).modes()
print(modes)
misses = np.abs(modes.frequency[:, None] - frequencies).max(axis=2).min(axis=0)
print(f"Largest miss in frequency: {misses.max():.5f}")
