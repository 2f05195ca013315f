"""What is known or assumed of a signal's frequencies before it is fitted.

Samples on a sub-grid cannot tell a frequency from its *aliases*. As in the sampling theorem, the signal is
taken to hold the lowest alias that lies in the user's band, if there is one. Where a few samples lie off the
sub-grid, the other aliases are only less likely, and those samples may overrule the choice.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import TypeAlias

import numpy as np

from .._runtime import arguments
from .._runtime.arrays import Array
from .._runtime.caching import cached_property
from .channels import Layout
from .subgrids import Lattice, axis_steps, may_lie_on_a_subgrid, reciprocal, subgrids

# The lowest and the highest frequency on each axis, in radians a step.
Band: TypeAlias = tuple[tuple[float, float], ...]

# Nats by which the lowest alias is ahead of each other one. Noise alone overrules it 1 time in 150.
HEAD_START = 5.0
# A spectrum that falls as this power of the frequency is the one that cubic splines interpolate best.
ROLL_OFF = 4
# The band is probed at so many random frequencies, to see which of them are the lowest alias.
PROBES = 1024
# In the choice of an alias, the distance outside the band counts this many times its distance from zero.
OUTSIDE_WEIGHT = 1e6
# Frequencies that differ by less than this many radians are equal but for rounding.
SAME = 1e-9


@dataclass(frozen=True)
class Prior:
    """The user's `band`, the sub-grid that is `exact` for all the samples, and a `near` one for most.

    The band of a `real` signal includes its mirror image. Frequencies are `periodic` on a regular grid.
    Methods take frequencies in radians a step, with shape (..., d), and a `margin` for each axis.
    """

    real: bool = False
    band: Band | None = None
    exact: Lattice | None = None
    near: Lattice | None = None
    periodic: bool = True

    @classmethod
    def of(cls, layout: Layout, observed: Array, real: bool, band: Band | None) -> "Prior":
        """Return the prior of one record's mask."""
        return next(cls.of_stack(layout, observed[None], real, band))[0]

    @classmethod
    def of_stack(
        cls, layout: Layout, observed: Array, real: bool, band: Band | None
    ) -> Iterator[tuple["Prior", Array]]:
        """Yield each distinct prior in a stack of masks, and the indices of the records that have it."""
        masks = layout.stacked_rows(observed).reshape(len(observed), -1, *layout.lengths)
        suspects = may_lie_on_a_subgrid(masks)
        members = {(None, None): np.flatnonzero(~suspects).tolist()}
        known: dict[bytes, tuple] = {}
        for record in np.flatnonzero(suspects).tolist():
            if (key := masks[record].tobytes()) not in known:
                known[key] = subgrids(masks[record])
            members.setdefault(known[key], []).append(record)
        for (exact, near), records in members.items():
            if records:
                yield cls(real, band, exact, near), np.sort(records)

    @property
    def is_flat(self) -> bool:
        """Whether all frequencies are equally likely."""
        return self.band is None and not self.has_subgrid

    @property
    def has_subgrid(self) -> bool:
        return self.exact is not None or self.near is not None

    @property
    def is_an_assumption(self) -> bool:
        """Whether the band holds aliases that no sample can tell apart."""
        return self.exact is not None and self._lowest_share(self.exact) < 1

    @property
    def prefers_an_alias(self) -> bool:
        """Whether the band holds aliases that few samples or none can tell apart."""
        return self.is_an_assumption or (self.near is not None and self._lowest_share(self.near) < 1)

    @cached_property
    def share(self) -> float:
        """The share of a regular grid's frequencies that it allows."""
        width = 1.0 if self.band is None else np.prod(np.ptp(self.band, axis=1) / (2 * np.pi))
        lowest = 1.0 if self.exact is None else max(self._lowest_share(self.exact), 1 / PROBES)
        return float(min(width * (2 if self.real else 1), 1) * lowest)

    def steps(self, axes: int) -> Array:
        """Return, for each axis, the least step along it that stays on the sub-grid."""
        lattice = self.near or self.exact
        return np.ones(axes, int) if lattice is None else axis_steps(lattice)

    def overruled(self) -> "Prior":
        """Return the prior without the preference that the samples off the sub-grid have refuted."""
        return replace(self, near=None)

    def allows(self, frequencies: Array, margin: Array) -> Array:
        """Say where a frequency is in the band, and is the lowest of its exact aliases there."""
        allowed = np.ones(frequencies.shape[:-1], bool)
        if self.band is not None:
            allowed = self._outside(self.in_own_turn(frequencies), margin) == 0
        return allowed if self.exact is None else allowed & self._is_lowest(frequencies, self.exact, margin)

    def penalty(self, frequencies: Array, margin: Array) -> Array:
        """Return the nats by which an allowed frequency is behind the lowest of its near aliases."""
        if self.near is None:
            return np.zeros(frequencies.shape[:-1])
        return np.where(self._is_lowest(frequencies, self.near, margin), 0, HEAD_START)

    def density(self, frequencies: Array, margin: Array) -> Array:
        """Return the power that a random signal is expected to have at each frequency, up to 1.

        It is 0 outside the band. Among the aliases inside, it falls as a power of the frequency, so that two
        which are nearly as low share the signal, and its interpolation does not ring.
        """
        own = self.in_own_turn(frequencies)
        inside = self._outside(own, margin) == 0
        if not self.has_subgrid:
            return inside.astype(float)
        lowest = self.likeliest_alias(frequencies)
        sizes = [np.linalg.norm(each, axis=-1) + SAME for each in (lowest, own)]
        density = np.minimum(sizes[0] / sizes[1], 1) ** ROLL_OFF
        if self.near is not None:  # The samples off the sub-grid must be able to raise it.
            density = np.maximum(density, np.exp(-2 * HEAD_START))
        return inside * density

    def in_own_turn(self, frequencies: Array) -> Array:
        """Return the frequencies shifted by whole turns into the band, or as near to it as they come."""
        return self._lowest(frequencies, _whole_grid(frequencies)) if self.periodic else frequencies

    def allowed_alias(self, frequencies: Array, margin: Array | float = 0.0) -> Array:
        """Return the lowest alias that fits the samples exactly as well."""
        return frequencies if self.exact is None else self._lowest(frequencies, self.exact, margin)

    def alias_at_other_edge(self, frequencies: Array, margin: Array) -> Array:
        """Return another exact alias within the margin of the band, or NaN. A band's edges can be aliases."""
        found = np.full(frequencies.shape, np.nan)
        if self.exact is None or self.band is None:
            return found
        rows = reciprocal(self.exact)
        for offset in (*rows, *-rows):
            alias = frequencies + offset
            is_other = np.abs(np.exp(1j * offset) - 1).max() > SAME
            if self.real:  # A mode's own mirror image is no other mode.
                is_other &= (np.abs(alias + frequencies) > margin).any(axis=-1)
            found = np.where((is_other & (self._outside(alias, margin) == 0))[..., None], alias, found)
        return found

    def likeliest_alias(self, frequencies: Array) -> Array:
        """Return the lowest alias that fits nearly all the samples as well."""
        return self.allowed_alias(frequencies) if self.near is None else self._lowest(frequencies, self.near)

    def _lowest(self, frequencies: Array, lattice: Lattice, margin: Array | float = 0.0) -> Array:
        """Round to the alias nearest the band's lowest point (Babai's rule), and compare its neighbours."""
        rows = reciprocal(lattice)
        anchor = np.zeros(len(rows)) if self.band is None else np.clip(0, *np.transpose(self.band))
        best = frequencies
        least = np.full(frequencies.shape[:-1], np.inf)
        for centre in (anchor, -anchor) if self.real and anchor.any() else (anchor,):
            nearest = frequencies - np.rint((frequencies - centre) @ np.linalg.inv(rows)) @ rows
            for multiples in product((0, -1, 1), repeat=len(rows)):
                alias = nearest + multiples @ rows
                cost = self._cost(alias, margin)
                best = np.where((cost < least - SAME)[..., None], alias, best)
                least = np.fmin(least, cost)
        return best

    def _is_lowest(self, frequencies: Array, lattice: Lattice, margin: Array | float) -> Array:
        own = self.in_own_turn(frequencies)
        lowest = self._lowest(frequencies, lattice)
        return self._cost(own, margin) <= self._cost(lowest, margin) + 2 * np.linalg.norm(margin) + SAME

    def _cost(self, frequencies: Array, margin: Array | float) -> Array:
        return np.linalg.norm(frequencies, axis=-1) + OUTSIDE_WEIGHT * self._outside(frequencies, margin)

    def _outside(self, frequencies: Array, margin: Array | float) -> Array:
        """Return how far each frequency lies beyond the band and its margin."""
        if self.band is None:
            return np.zeros(frequencies.shape[:-1])
        low, high = np.transpose(self.band)
        sides = (frequencies, -frequencies) if self.real else (frequencies,)
        beyond = [(np.maximum(low - each, each - high) - margin).clip(0).sum(axis=-1) for each in sides]
        return np.min(beyond, axis=0)

    def _lowest_share(self, lattice: Lattice) -> float:
        low, high = np.transpose(self.band or ((-np.pi, np.pi),) * len(lattice))
        probes = arguments.generator(None).uniform(low, high, (PROBES, len(lattice)))
        return float(self._is_lowest(probes, lattice, 0.0).mean())


FLAT = Prior()


def _whole_grid(frequencies: Array) -> Lattice:
    return tuple(map(tuple, np.eye(frequencies.shape[-1], dtype=int).tolist()))
