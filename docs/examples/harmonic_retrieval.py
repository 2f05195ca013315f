"""Find the angles and ranges of radar targets from a fifth of a 32 x 48 array snapshot."""

import numpy as np
from matplotlib import pyplot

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


figure, axes = pyplot.subplots(figsize=(5, 3.5), layout="constrained")
spectrum = np.abs(np.fft.fftshift(np.fft.fft2(noisy, (512, 512))))
axes.imshow(spectrum, extent=(-0.5, 0.5, -0.5, 0.5), origin="lower", cmap="Greys", aspect="auto")
axes.plot(*frequencies.T[::-1], "C0o", fillstyle="none", markersize=10, label="targets")
axes.plot(*modes.frequency.T[::-1], "C1+", label="found")
axes.set(xlim=(0.15, 0.27), ylim=(0.04, 0.17), xlabel="cycles a sample", ylabel="cycles an antenna")
axes.set_title("Over the FFT of all the samples")
axes.legend(loc="lower right")
figure.savefig("harmonic_retrieval.png", dpi=90)
