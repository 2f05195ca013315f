"""Fill the missing lines of k-space from eight simulated MRI coils, without maps of their sensitivity."""

import numpy as np
from matplotlib import pyplot

import lppg_nb as lp

SIZE, COILS = 96, 8
# Each ellipse has a centre, two radii and a brightness.
ELLIPSES = [
    (0, 0, 0.7, 0.9, 1),
    (0, 0, 0.62, 0.82, -0.5),
    (-0.22, -0.1, 0.12, 0.35, -0.35),
    (0.22, -0.1, 0.1, 0.28, -0.35),
    (0, 0.45, 0.2, 0.16, 0.3),
    (0.1, -0.6, 0.05, 0.05, 0.4),
    (-0.1, -0.6, 0.03, 0.03, 0.4),
]


def image(k_space):
    """Return the root of the summed squares of the coils' images."""
    return np.linalg.norm(np.fft.ifft2(k_space, axes=(0, 1), norm="ortho"), axis=2)


rng = np.random.default_rng(0)
y, x = np.indices((SIZE, SIZE)) * 2 / SIZE - 1
phantom = sum(level * (np.hypot((x - u) / a, (y - v) / b) < 1) for u, v, a, b, level in ELLIPSES)
offset = (x + 1j * y)[..., None] - np.exp(2j * np.pi * np.arange(COILS) / COILS)  # From each coil of a ring.
sensitivity = np.exp(-(abs(offset) ** 2) + 1j * offset.real)
truth = np.fft.fftshift(np.fft.fft2(phantom[..., None] * sensitivity, axes=(0, 1), norm="ortho"), (0, 1))
k_space = truth + 0.002 * rng.standard_normal((*truth.shape, 2)) @ [1, 1j]

line = np.arange(SIZE)
acquired = (line % 3 == 0) | (abs(line - SIZE // 2) <= 4)  # Every third line, and nine at the centre.
k_space[:, ~acquired] = np.nan

result = lp.recover(k_space, channel_axis=2)
print(result)
full, plain, recovered = image(truth), image(np.nan_to_num(k_space)), image(result.filled)
print(f"Error of the image: {lp.nmse(recovered, full):.3f}, against {lp.nmse(plain, full):.3f} zero-filled.")

figure, panels = pyplot.subplots(1, 3, figsize=(8, 3), layout="constrained")
titles = ("Truth", f"{acquired.mean():.0%} of the lines, zero-filled", "Recovered")
for panel, title, shown in zip(panels, titles, (full, plain, recovered), strict=True):
    panel.imshow(shown, cmap="gray", vmin=0, vmax=full.max(), origin="lower")
    panel.set(title=title, xticks=[], yticks=[])
figure.savefig("coils.png", dpi=100)
