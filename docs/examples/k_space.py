"""Flat regions from 30% of their Fourier coefficients: the weighted operator beats the plain one."""

import numpy as np
from matplotlib import pyplot

import lppg_nb as lp

k = np.arange(-127, 128)
boxes = [(0.2, -0.25, 1.0), (0.3, 0.05, 2.0), (0.06, 0.33, 1.5)]  # Width, centre and height.
k_space = sum(h * w * np.sinc(w * k) * np.exp(-2j * np.pi * k * c) for w, c, h in boxes)
seen = (np.random.default_rng(0).random(k.size) < 0.3) | (k == 0)

plain = lp.Hankel1D(k.size)
weighted = lp.MappedHankel(plain, scale=k)  # Times k, the coefficients are one exponential for each edge.

figure, panels = pyplot.subplots(1, 2, sharey=True, figsize=(8, 3), layout="constrained")
for panel, name, operator in zip(panels, ("plain", "weighted"), (plain, weighted), strict=True):
    signal = lp.recover(k_space, mask=seen, operator=operator).filled
    print(f"Error of the {name} operator: {lp.nmse(signal, k_space):.1e}")
    for values, style, label in ((k_space, "k:", "all coefficients"), (signal, "C1", "recovered")):
        profile = np.fft.fftshift(np.fft.ifft(np.fft.ifftshift(values), norm="forward")).real
        panel.plot(k / k.size, profile, style, label=label)
    panel.set(title=f"The {name} operator", xlabel="position")
panels[1].legend(loc="upper left", fontsize="small")
figure.savefig("k_space.png", dpi=100)
