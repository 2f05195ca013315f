"""A measurement of one's own: a random demodulator takes one sample for every eight of the signal."""

import numpy as np
from matplotlib import pyplot
from scipy import sparse

import lppg_nb as lp

LENGTH, RUN = 1024, 8

rng = np.random.default_rng(0)
time = np.arange(LENGTH)
frequencies = np.array([0.0713, 0.2291, 0.2304, 0.4167])
truth = np.cos(2 * np.pi * np.outer(time, frequencies) + [0, 1, 2, 3]) @ [1, 0.8, 0.6, 0.5]

# The signal is multiplied by random signs, and summed over runs.
demodulator = sparse.csr_array((rng.choice([-1.0, 1.0], LENGTH), (time // RUN, time)))
samples = demodulator @ truth + 0.1 * rng.standard_normal(LENGTH // RUN)

result = lp.recover_linear(samples, demodulator)
print(f"Rank {result.rank}, with frequencies {np.sort(result.modes().frequency).round(4)}")
print(f"Error of the signal: {lp.nmse(result.signal, truth):.3f}")

figure, panel = pyplot.subplots(figsize=(7, 2.8), layout="constrained")
for label, signal in (("samples taken back", demodulator.T @ samples), ("recovered", result.signal)):
    panel.plot(np.fft.rfftfreq(4 * LENGTH), np.abs(np.fft.rfft(signal, 4 * LENGTH)) * 2 / LENGTH, label=label)
panel.plot(frequencies, [1, 0.8, 0.6, 0.5], "ko", fillstyle="none", label="true tones")
panel.set(xlabel="cycles a sample", ylabel="amplitude")
panel.legend()
figure.savefig("demodulator.png", dpi=100)
