"""Records, and their fits under one form of the model."""

from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .kernel import Form, Projection, refine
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
        return Records(*(each if len(each) == 1 else each[records] for each in self))

    def strongest(self) -> "Records":
        """Return the `MOST_CHANNELS` of each record that have the most energy."""
        if self.samples.shape[1] <= MOST_CHANNELS:
            return self
        chosen = np.argsort(-np.vecdot(self.samples, self.samples), axis=1)[:, :MOST_CHANNELS]
        at = np.arange(len(chosen))[:, None], chosen
        root_weights = np.broadcast_to(self.root_weights, self.samples.shape)
        return Records(self.samples[at], root_weights[at], self.counts[at])


class Fits(NamedTuple):
    """The best `figures` of a `form`, with their `misfit` and the `gain` that one more step would make."""

    records: Records
    form: Form
    figures: Array
    misfit: Array
    gain: Array
    found: Projection

    @property
    def linear(self) -> int:
        """The number of linear unknowns in each channel."""
        return self.found.factors.shape[3]

    @property
    def free(self) -> int:
        """The number of unknowns that move the figures."""
        return self.found.root.shape[1]

    @property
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
    )
    figures = starts.copy()
    tolerances = accuracy**2 / np.maximum(records.counts.sum(axis=1), 1)
    misfit, gain = refine(model.timing, form, *records[:2], figures, tolerances, steps, found)
    return Fits(records, form, figures, misfit, gain, found)
