"""The tables of modes of a batch's slices."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from .._input.labelled.clock import Clock
from .._input.scaling import Observations, scaled_stack
from .._models.modal import Records, modes_of, search_modes
from .._runtime.arrays import Array
from .._runtime.threads import using_workers
from .._solver.channels import Layout
from .._solver.prior import Band
from .description import describe, describe_all
from .modes import Modes
from .record import modal_problem

# Entries of the slices whose tables are worked out at once, which bounds the memory.
BLOCK_ENTRIES = 2**17


@dataclass(frozen=True)
class BatchTables:
    """What the tables of all the slices share. With `chooses_modes` they list what the samples show."""

    layout: Layout
    steps: Array
    clocks: Sequence[Clock | None]
    chooses_modes: bool
    undamped: bool
    band: Band | None

    def of_block(
        self, signal: Array, filled: Array, sample_weights: Array, rank: Array, beta: Array, packed: Array
    ) -> Array:
        """Return a `Modes` for each slice. Those that kept a `packed` fit need no search."""
        rank, beta, packed = (np.asarray(each) for each in (rank, beta, packed))
        tables = np.empty(rank.shape, object)
        places = np.argwhere(np.ones(rank.shape, bool))
        kept = np.array([row is not None for row in packed.flat], bool)
        ready = places[kept]
        count = max(1, BLOCK_ENTRIES // prod(self.layout.shape))
        with using_workers(1, 0):
            for start in range(0, len(ready), count):
                some = ready[start : start + count]
                index = (None, *some.T) if rank.ndim == 0 else tuple(some.T)
                found = self._of_packed(filled[index], sample_weights[index], packed[index])
                for place, modes in zip(map(tuple, some.tolist()), found, strict=True):
                    tables[place] = modes
            for place in map(tuple, places[~kept]):
                tables[place] = self._searched(
                    signal[place], filled[place], sample_weights[place], rank[place], beta[place]
                )
        return tables

    def _of_packed(self, filled: Array, sample_weights: Array, packed: Array) -> list[Modes]:
        samples, weights, scales = scaled_stack(filled, sample_weights.astype(float))
        tables: dict[int, Modes] = {}
        for rows, figures in Records(self.layout, samples, weights, self.undamped, self.band).figures(packed):
            tables.update(
                zip(rows, describe_all(figures, scales[rows], self.steps, self.clocks), strict=True)
            )
        return [tables[row] for row in range(len(packed))]

    def _searched(self, signal: Array, filled: Array, sample_weights: Array, rank: int, beta: float) -> Modes:
        if not sample_weights.any():
            filled = np.zeros_like(filled)
            sample_weights = np.ones_like(sample_weights)
        observations = Observations.of(filled, sample_weights.astype(float))
        problem = modal_problem(
            observations, observations.sample_weights, self.layout.time_axes, self.undamped, self.band
        )
        # The rank of a model with a beta says nothing of the number of modes.
        if rank and not (self.chooses_modes and np.isfinite(beta)):
            fit = modes_of(problem, observations.start(np.nan_to_num(signal)), int(rank))
        else:
            fit = search_modes(problem, None)
            fit = fit.listed() if self.chooses_modes else fit
        return describe(fit, observations.scale, self.steps, self.chooses_modes, self.clocks)
