"""Anderson acceleration of the signal that LPPG and MPG lift."""

from dataclasses import dataclass, replace

import numpy as np

from .._runtime.arrays import Array
from .._runtime.jit import kernel

# Late in a run the residuals are nearly dependent; this share of their energies keeps the mixture bounded.
RIDGE = 1e-12


@kernel
def _fill_residual(image: Array, point: Array, weights: Array, residual: Array) -> None:
    for i in range(residual.size):
        residual[i] = np.sqrt(weights[i]) * (image[i] - point[i])


@kernel
def _inner(first: Array, second: Array) -> float:
    """Return the inner product of two real arrays, summed in double precision."""
    total = 0.0
    for i in range(first.size):
        total += np.float64(first[i]) * np.float64(second[i])
    return total


@kernel
def _add_multiple(share: float, image: Array, mixture: Array) -> None:
    for i in range(mixture.size):
        mixture[i] += share * image[i]


def _parts(signal: Array) -> Array:
    """Return a flat view of the real and imaginary parts."""
    return signal.ravel().view(signal.real.dtype)


@dataclass(frozen=True)
class Anderson:
    """What a fixed-point iteration ``x -> g(x)`` remembers of its last `depth` steps.

    `point` is the x under way, `images` the g before it, and `residuals` each weighted ``g - x``.
    The residuals only choose the mixture, and `RIDGE` hides their rounding, so they are kept in single
    precision.
    `stride` is the length of the step toward the samples that is part of g; the paper's is 1.
    """

    depth: int
    stride: float
    point: Array | None = None
    images: tuple[Array, ...] = ()
    residuals: tuple[Array, ...] = ()
    gram: Array | None = None
    is_mixture: bool = False

    @property
    def is_plain(self) -> bool:
        """Whether `point` is just the paper's step."""
        return self.stride == 1 and not self.is_mixture

    def after(self, image: Array, weights: Array) -> "Anderson":
        """Take in ``g(point)``. The new point is the mixture of the images with the least residual."""
        if self.point is None:
            return replace(self, point=image)
        latest = np.empty(image.size, np.complex64 if np.iscomplexobj(image) else np.float32)
        _fill_residual(image.ravel(), self.point.ravel(), weights.ravel(), latest)
        images = (*self.images, image)
        residuals = (*self.residuals, _parts(latest))
        gram = np.empty((len(images), len(images)))
        if self.gram is not None:
            gram[:-1, :-1] = self.gram
        gram[-1] = gram[:, -1] = [_inner(residual, residuals[-1]) for residual in residuals]
        if not gram.diagonal().all():
            return Anderson(self.depth, self.stride, image)
        shares = np.linalg.solve(gram + RIDGE * np.diag(gram.diagonal()), np.full(len(gram), gram[-1, -1]))
        mixture = np.zeros(image.shape, image.dtype)
        for share, each in zip(shares / shares.sum(), images, strict=True):
            _add_multiple(share, _parts(each), _parts(mixture))
        kept = slice(-self.depth, None)
        return Anderson(
            self.depth, self.stride, mixture, images[kept], residuals[kept], gram[kept, kept], len(images) > 1
        )

    def restarted(self, point: Array) -> "Anderson":
        """Forget the steps, and go on from `point` with half the stride."""
        return Anderson(self.depth, max(1.0, self.stride / 2), point)
