"""Quantify a simulated phosphorus spectrum with prior knowledge: shifts, multiplets and one phase."""

import numpy as np

import lppg_nb as lp

MEGAHERTZ, COUPLING = 120, 16  # The spectrometer's frequency, and that of the multiplets in hertz.
time = 3e-4 + np.arange(1024) / 1e4  # The first sample comes after a dead time.
doublet = np.cos(np.pi * COUPLING * time)
# Each line's shift in ppm, its multiplet, and its true width in hertz and height.
lines = {
    "beta-ATP": (-16.15, doublet**2, 30, 2.8),
    "alpha-ATP": (-7.55, doublet, 14, 3.1),
    "gamma-ATP": (-2.52, doublet, 16, 3.0),
    "PCr": (0.0, doublet**0, 10, 4.4),
    "Pi": (4.82, doublet**0, 20, 0.9),
}
rng = np.random.default_rng(0)
fid = 0.5 * (rng.standard_normal(1024) + 1j * rng.standard_normal(1024))
for ppm, multiplet, width, height in lines.values():
    hertz = ppm * MEGAHERTZ + rng.uniform(-10, 10)
    fid += height * multiplet * np.exp(0.7j + (2j * np.pi * hertz - np.pi * width) * time)

modes = [
    lp.Tone((ppm * MEGAHERTZ - 30, ppm * MEGAHERTZ + 30), (10, 400), envelope=multiplet, name=name)
    for name, (ppm, multiplet, *_) in lines.items()
]
fit = lp.fit_modes(fid, time, modes, shared="phase")
print(fit)

# The covariance lists the frequencies, the dampings, and then the amplitudes' moduli.
pair = np.array([3, 2])
moduli = np.abs(fit.amplitude[pair])
ratio = moduli[0] / moduli[1]
slopes = ratio * np.array([1, -1]) / moduli
rows = 2 * len(modes) + pair
print(
    f"PCr over gamma-ATP: {ratio:.3f} +- {np.sqrt(slopes @ fit.covariance[np.ix_(rows, rows)] @ slopes):.3f}"
)
print(f"Miss of that ratio: {abs(ratio - 4.4 / 3):.3f}")
fit.plot().savefig("multiplets.png", dpi=100)
