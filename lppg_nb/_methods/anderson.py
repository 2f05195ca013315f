"""Anderson acceleration of the signal that LPPG and MPG lift."""

from dataclasses import dataclass, replace

import numpy as np

from .._runtime.arrays import Array, inner

# Late in a run the residuals are nearly dependent; this share of their energies keeps the mixture bounded.
RIDGE = 1e-12


@dataclass(frozen=True)
class Anderson:
    """What a fixed-point iteration ``x -> g(x)`` remembers of its last `depth` + 1 steps.

    `point` is the x under way, `images` the g before it, and `residuals` each weighted ``g - x``.
    `stride` is the length of the step toward the samples that is part of g; the paper's is 1.
    """

    depth: int
    stride: float
    point: Array | None = None
    images: tuple[Array, ...] = ()
    residuals: tuple[Array, ...] = ()
    gram: Array | None = None

    @property
    def is_plain(self) -> bool:
        """Whether `point` is just the paper's step."""
        return self.stride == 1 and len(self.images) < 2

    def after(self, image: Array, root_weights: Array) -> "Anderson":
        """Take in ``g(point)``. The new point is the mixture of the images with the least residual."""
        if self.point is None:
            return replace(self, point=image)
        images = (*self.images[-self.depth :], image)
        residuals = (*self.residuals[-self.depth :], root_weights * (image - self.point))
        gram = np.empty((len(images), len(images)))
        if self.gram is not None:
            gram[:-1, :-1] = self.gram[-self.depth :, -self.depth :]
        gram[-1] = gram[:, -1] = [inner(residual, residuals[-1]) for residual in residuals]
        if not gram.diagonal().all():
            return Anderson(self.depth, self.stride, image)
        shares = np.linalg.solve(gram + RIDGE * np.diag(gram.diagonal()), np.full(len(gram), gram[-1, -1]))
        first, *others = (share * each for share, each in zip(shares / shares.sum(), images, strict=True))
        for term in others:
            first += term
        return Anderson(self.depth, self.stride, first, images, residuals, gram)

    def restarted(self, point: Array) -> "Anderson":
        """Forget the steps, and go on from `point` with half the stride."""
        return Anderson(self.depth, max(1.0, self.stride / 2), point)
