"""Follow three targets through a simulated radar frame of 500 short chirps, each hit by interference."""

import numpy as np
from matplotlib import pyplot

import lppg_nb as lp

CHIRPS, SAMPLES = 500, 64

rng = np.random.default_rng(0)
chirp, sample = np.arange(CHIRPS), np.arange(SAMPLES)
# A target's range sets its beat frequency, in cycles a sample. The first two close to within one FFT cell.
beats = np.linspace([0.10, 0.16, 0.27], [0.14, 0.15, 0.22], CHIRPS)
echoes = [1, 0.7, 0.3] * np.exp(2j * np.pi * rng.random((CHIRPS, 3)))
frame = np.einsum("ck,cks->cs", echoes, np.exp(2j * np.pi * beats[..., None] * sample))
frame += 0.05 * rng.standard_normal((*frame.shape, 2)) @ [1, 1j]
frame[abs(sample - rng.integers(10, 54, (CHIRPS, 1))) <= 4] = np.nan  # Nine samples of each are blanked.

tables = lp.recover_batch(frame, axes=1, undamped=True).modes()  # One table for each chirp.
misses = [abs(modes.frequency[:, None] - true).min(axis=0) for modes, true in zip(tables, beats, strict=True)]
print(
    f"Miss in frequency, root mean square in FFT cells: {SAMPLES * np.sqrt(np.mean(np.square(misses))):.3f}"
)

figure, (plain, found) = pyplot.subplots(1, 2, sharex=True, sharey=True, figsize=(8, 3), layout="constrained")
spectra = abs(np.fft.fft(np.nan_to_num(frame), 1024))
plain.imshow(spectra.T, extent=(0, CHIRPS, 0, 1), origin="lower", cmap="Greys", aspect="auto")
plain.set(title="The FFT of each chirp", xlabel="chirp", ylabel="cycles a sample", ylim=(0.05, 0.32))
frequencies = [modes.frequency for modes in tables]
found.plot(np.repeat(chirp, list(map(len, tables))), np.concatenate(frequencies), "C1.", ms=4, label="found")
found.plot(chirp, beats, "k:", linewidth=1, label=["targets", None, None])
found.set(title="The modes of each chirp", xlabel="chirp")
found.legend(ncols=2)
figure.savefig("radar.png", dpi=100)
