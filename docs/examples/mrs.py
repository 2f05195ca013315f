"""Withhold 70% of an in-vivo MRS scan and recover it; then remove its water.

The scan is Brian Soher's, from hlsvdpropy.
"""

import hlsvdpropy
import numpy as np
from matplotlib import pyplot

import lppg_nb as lp

fid, dt = hlsvdpropy.get_testdata(), 0.256e-3  # Seconds between samples.
seen = np.random.default_rng(1).random(fid.size) < 0.3
seen[0] = True  # Instruments always take the first point.

result = lp.recover(fid, mask=seen)
print(result)
print(f"Error on the withheld samples: {lp.nmse(result.signal[~seen], fid[~seen]):.3f}")

modes = lp.recover(fid, 20).modes(dt=dt)  # The lines of the whole scan, in Hz and 1/s.
water = modes.select(abs(modes.frequency) < 30).evaluate(dt * np.arange(fid.size))
print(modes)

hertz = np.fft.fftshift(np.fft.fftfreq(fid.size, dt))
figure, axes = pyplot.subplots(figsize=(8, 3.5), layout="constrained")
for label, signal, color in (
    ("30%, zero-filled", fid * seen / seen.mean(), "0.8"),
    ("whole scan", fid, "black"),
    ("30%, recovered", result.signal, "C1"),
    ("whole scan, water removed", fid - water, "C2"),
):
    axes.plot(hertz, np.abs(np.fft.fftshift(np.fft.fft(signal))), color, linewidth=1, label=label)
axes.set(xlim=(-50, 300), ylim=(0, 5e4), xlabel="Hz from the water line", ylabel="magnitude")
figure.legend(loc="outside upper center", ncols=4, fontsize="small")
figure.savefig("mrs.png")
