"""The model: ``x = sum_j envelope_j * ifft(c_j)``, each coefficient normal with its own power, plus noise."""

from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from math import ceil, log, prod

import numpy as np

from ..._fft.fourier import Fourier
from ..._runtime.arrays import Array, Shape, energy
from ..._runtime.caching import cached_property
from ..._solver.channels import Group
from ..._solver.prior import Prior
from . import kernels

# After the steady layer, the first decays by this many e-folds over the record, and each next this many
# times faster. A line halfway between two decays is matched with 89% of its energy.
FIRST_DECAY = 2.0
DECAY_RATIO = 4.0
# A layer ends after this many e-folds, where its envelope is 0.25%.
LAST_DECAY = 6.0
# How much finer than the FFT's the frequencies are. Below 2 the ends of an axis correlate falsely. That
# matters on one axis of up to this length, whose lines may last from end to end, and costs little there.
FINER = 1.25
FINER_IF_SHORT = 2.0
SHORT = 8192
# An axis is smoothed over at most this share of its frequencies, so that a short one keeps its structure.
MOST_WIDTH_SHARE = 1 / 16
# A decaying layer is used if the samples under it have this many times their mean power, beyond chance.
LOUDER = 1.2
STANDARD_ERRORS = 2.0
# Floors on powers and on the noise, for samples of unit variance, that single precision can work with.
LEAST_POWER = 1e-18
LEAST_NOISE = 1e-9
# The noise's share of the variance before the first round.
FIRST_NOISE = 0.1


class Layer:
    """Exponentials of one decay on a grid of frequencies, cut off where they have died away."""

    def __init__(self, lengths: Shape, rates: Array, dtype: np.dtype) -> None:
        self.lengths = lengths
        self.rates = rates
        self.corner = tuple(
            min(n, ceil(LAST_DECAY / r)) if r else n for n, r in zip(lengths, rates, strict=True)
        )
        self.finer = FINER_IF_SHORT if len(lengths) == 1 and lengths[0] <= SHORT else FINER
        grid = tuple(int(self.finer * n) for n in self.corner)
        self.fourier = Fourier(self.corner, grid, dtype, reused=False)
        self.precision: np.dtype = np.zeros(0, dtype).real.dtype
        self.part = (slice(None), *map(slice, self.corner))

    @cached_property
    def envelope(self) -> Array:
        decays = [np.exp(-rate * np.arange(n)) for rate, n in zip(self.rates, self.corner, strict=True)]
        return reduce(np.multiply.outer, decays).astype(self.precision)

    @cached_property
    def counts(self) -> Array:
        """How many coefficients each stored one stands for: 2 with its mirror image, 0 if it is spare."""
        return np.broadcast_to(self.fourier.multiplicity, self.fourier.stored).astype(np.float32).ravel()

    def density(self, prior: Prior) -> Array:
        """Return the prior's probability of each stored coefficient, over that of the likeliest."""
        spacing = 2 * np.pi / np.array(self.fourier.padded)
        frequencies = np.moveaxis(np.indices(self.fourier.stored), 0, -1) * spacing
        return prior.density(frequencies, spacing / 2).ravel()

    def at(self, indices: Array) -> tuple[Array, Array, Array]:
        """Return which of the flat indices lie inside the layer, their points, and the envelope there."""
        points = np.array(np.unravel_index(indices, self.lengths))
        inside = np.flatnonzero((points < np.array(self.corner)[:, None]).all(axis=0))
        return inside, points[:, inside], self.envelope[*points[:, inside]]

    def analyse(self, signals: Array) -> Array:
        """Apply the adjoint of `add_to` to a stack of signals."""
        return self.fourier.forward(signals[self.part] * self.envelope)

    def add_to(self, signals: Array, coefficients: Array) -> None:
        """Add this layer's part to a stack of signals."""
        part = self.fourier.synthesise(len(signals), lambda block, out: np.copyto(out, coefficients[block]))
        part *= self.envelope
        signals[self.part] += part

    def smoothed(self, values: Array, width: float) -> Array:
        """Average a number for each coefficient, or rows of them, over about `width` resolution cells."""
        whole = self.fourier.unfolded(values)
        whole = whole.copy() if np.may_share_memory(whole, values) else whole
        for axis, length in list(enumerate(whole.shape))[values.ndim - 1 :]:
            bins = min(self.finer * width, MOST_WIDTH_SHARE * length)
            # Four one-sided exponentials of this memory have a standard deviation of `bins`.
            memory = (bins**2 + 2 - 2 * np.sqrt(bins**2 + 1)) / bins**2
            warm_up = min(length, ceil(log(np.finfo(np.float32).eps) / log(memory)))
            kernels.smooth_middle(whole.reshape(prod(whole.shape[:axis]), length, -1), memory, warm_up)
        return self.fourier.folded(whole)


def layers_for(lengths: Shape, dtype: np.dtype) -> list[Layer]:
    """Return the layers of a record, from the steady one to one that lasts a few samples."""
    depth = int(log(max(lengths) / DECAY_RATIO) / log(DECAY_RATIO)) if max(lengths) > DECAY_RATIO else 0
    e_folds = [0.0, *(FIRST_DECAY * DECAY_RATIO**step for step in range(depth))]
    return [Layer(lengths, e_fold / np.array(lengths), dtype) for e_fold in e_folds]


def shown(layers: list[Layer], groups: list[Group]) -> tuple[list[Layer], list[float]]:
    """Return the steady layer and those under which the samples are louder, with a variance for each.

    A steady record would gain nothing from the others, at three times the cost.
    """
    kept: list[Layer] = []
    levels = []
    for layer in layers:
        loud = seen = count = squares = 0.0
        for group in groups:
            inside, _, envelope = layer.at(group.indices)
            weights = np.square(envelope, dtype=float)
            loud += float((np.abs(group.values[:, inside]) ** 2 @ weights).sum())
            seen += len(group.values) * float(weights @ group.root_weights[inside] ** 2)
            count = count + len(group.values) * weights.sum()
            squares = squares + len(group.values) * energy(weights)
        if not kept or loud > count * LOUDER + STANDARD_ERRORS * np.sqrt(2 * squares):
            kept.append(layer)
            levels.append(loud / seen)
    return kept, [max(level - slower, level / DECAY_RATIO) for slower, level in pairwise([0.0, *levels])]


@dataclass(frozen=True)
class Spectrum:
    """The variance of each layer's coefficients, and that of the noise on a sample of full weight."""

    powers: list[Array]
    noise: float


@dataclass(frozen=True)
class Energies:
    """The energy of a posterior mean in each coefficient, and in the noise, over the prior's variance.

    Its expectation under the model is the share of each that the samples determine.
    """

    layers: list[Array]
    noise: float

    def __add__(self, other: "Energies") -> "Energies":
        return Energies(
            [a + b for a, b in zip(self.layers, other.layers, strict=True)], self.noise + other.noise
        )


def updated(
    layers: list[Layer], spectrum: Spectrum, found: Energies, expected: Energies, width: float
) -> Spectrum:
    """Scale each variance by the energy found over that expected: MacKay's rule, smoothed."""
    powers = []
    tiny = np.finfo(np.float32).tiny
    for layer, power, ours, theirs in zip(
        layers, spectrum.powers, found.layers, expected.layers, strict=True
    ):
        ratio = layer.smoothed(ours, width) / np.maximum(layer.smoothed(theirs, width), tiny)
        powers.append(np.maximum(power * ratio, LEAST_POWER))
    return Spectrum(powers, max(LEAST_NOISE, spectrum.noise * found.noise / max(expected.noise, float(tiny))))
