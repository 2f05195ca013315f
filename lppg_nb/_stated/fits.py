"""Records, and their fits under one form of the model."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .._runtime.caching import cached_property
from .kernel import Form, Projection, Room, refine
from .model import Model

# So many channels, the strongest, give the starts and test the residual. More would only cost memory.
MOST_CHANNELS = 64


class Records(NamedTuple):
    """Real `samples`, shape (records, channels, rows), which are zero in the gaps, and their weights' roots.

    Complex samples have a row for each real part, and then one for each imaginary part. `root_weights` may
    have length 1 on its first two axes. `counts` has the number of rows observed in each channel.
    """

    samples: Array
    root_weights: Array
    counts: Array

    def only(self, records: Array | slice) -> "Records":
        root_weights = self.root_weights if len(self.root_weights) == 1 else self.root_weights[records]
        return Records(self.samples[records], root_weights, self.counts[records])

    def strongest(self) -> "Records":
        """Return the `MOST_CHANNELS` of each record that have the most energy."""
        if self.samples.shape[1] <= MOST_CHANNELS:
            return self
        chosen = np.argsort(-np.vecdot(self.samples, self.samples), axis=1)[:, :MOST_CHANNELS]
        at = np.arange(len(chosen))[:, None], chosen
        root_weights = np.broadcast_to(self.root_weights, self.samples.shape)
        return Records(self.samples[at], root_weights[at], self.counts[at])


@dataclass(frozen=True)
class Fits:
    """The best `figures` of a `form`, and what the kernel `found` at them."""

    records: Records
    form: Form
    figures: Array
    found: Projection

    @property
    def misfit(self) -> Array:
        return self.found.misfit

    @property
    def linear(self) -> int:
        """The number of linear unknowns in each channel."""
        return self.found.factors.shape[3]

    @property
    def free(self) -> int:
        """The number of unknowns that move the figures."""
        return self.found.root.shape[1]

    @cached_property
    def residual_dof(self) -> Array:
        return np.maximum(self.records.counts - self.linear, 0).sum(axis=1) - self.free


def fitted(
    model: Model, form: Form, records: Records, starts: Array, accuracy: float = 0.0, steps: int = 0
) -> Fits:
    """Take up to so many steps, until one would move the figures by under `accuracy` standard errors."""
    count, channels, rows = records.samples.shape
    linear = int(form.widths.sum())
    free = int(form.slots.max()) + 1
    found = Projection(
        vectors=np.empty((count, min(channels, MOST_CHANNELS), linear + 1 + free, rows)),
        factors=np.empty((count, channels, linear + 1 + free, linear)),
        fitted=np.empty(records.samples.shape),
        root=np.empty((count, free, free)),
        held=np.empty((count, free), bool),
        misfit=np.empty(count),
        gain=np.empty(count),
    )
    waves = np.zeros((len(model), 3, len(model.timing.times)), complex)
    room = Room(waves, np.empty((2, free + 2, free)), np.empty((1, free)), np.empty(starts.shape[1]))
    figures = starts.copy()
    tolerances = accuracy**2 / np.maximum(records.counts.sum(axis=1), 1)
    refine(model.timing, form, records.samples, records.root_weights, figures, tolerances, steps, found, room)
    return Fits(records, form, figures, found)
