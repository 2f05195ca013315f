"""The strong modes of a fit as the baseline of another model, which may still move them a little."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._runtime.arrays import Array, energy
from ..._runtime.caching import cached_property
from ..._solver.channels import Group
from .core.design import BLOCK_SAMPLES, Record, fill_design
from .core.envelopes import effective_counts, heights, tallest_sample
from .core.fits import Fits, linear_fit, stepped, with_terms
from .evidence.criteria import peak_price, strengths
from .evidence.verdict import CLEAR_EVIDENCE, modes_form_one_hump
from .evidence.wander import with_drift
from .fit import Fit
from .search.greedy import MOST_WORK

# Directions with less than this share of the strongest one's energy at the samples are rounding error.
UNSEEN = 1e-7
# A direction may have this many times the mean power on the grid that it has at the samples, judged at so
# many points. Beyond that it would carry the noise far into a gap.
MOST_AMPLIFICATION = 30.0
PROBES = 2048
# A mode that dies within fewer samples than this is better left to the continuum: it overfits the first gaps.
LEAST_LIFETIME = 30
# Modes with more directions than this in all follow the noise into long gaps, and cost more than the rest of
# the model. So do modes whose sum swings this many times further there than any sample does.
MOST_DIRECTIONS = 80
MOST_SWING = 1.5
# An abandoned search leaves its modes rough, and the tangent mends only small errors. Where they are cheap,
# so many more steps are taken. On 36 measured forecasts and long gaps, further ones gained nothing.
BASELINE_STEPS = 3


def strong_modes(fit: Fit) -> Fits:
    """Return the fit of those modes that are beyond doubt, and that many samples determine."""
    fits = with_drift(fit.fits)
    clear = strengths(fits, fits.removal_costs, peak_price(fits.samples))[0] > CLEAR_EVIDENCE
    sure = clear & (effective_counts(fits)[0] >= LEAST_LIFETIME)
    # One hump belongs to the continuum, unless a sub-grid left them no other room.
    sure &= ~modes_form_one_hump(fits) | fits.grid.prior.has_subgrid
    order = np.argsort(-fits.removal_costs[0])
    kept = order[sure[order]][: MOST_DIRECTIONS // (1 + fits.grid.ndim)]
    is_rough = not fits.converged[0]
    if len(kept) < fits.width:
        fits = linear_fit(fits.samples, fits.exponents[:, kept], fits.trend_terms)
    if is_rough and fits.width**2 * fits.samples.sampling.count[0] < MOST_WORK:
        fits = stepped(fits, BASELINE_STEPS)
    furthest = MOST_SWING * tallest_sample(fits)
    while fits.rank[0] and np.abs(fits.signal).max() > furthest:
        if fits.width == 0 or np.abs(fits.polynomial(fits.trend)).max() > furthest:
            fits = with_terms(fits, fits.trend_terms[0] - 1)
        else:
            fits = linear_fit(
                fits.samples, np.delete(fits.exponents, heights(fits).argmax(), 1), fits.trend_terms
            )
    return fits


@dataclass(frozen=True)
class Tangent:
    """The directions are each mode, alone and times each axis's time; for a real signal, their two parts."""

    fits: Fits

    @cached_property
    def signal(self) -> Array:
        return self.fits.grid.layout.signal(self.fits.signal[0])

    @property
    def rank(self) -> int:
        return int(self.fits.rank[0])

    def basis(self, group: Group, dtype: np.dtype) -> tuple[Array, Array]:
        """Return orthonormal rows that span the directions at a group's samples, and their recipes."""
        if self.fits.width == 0:
            return np.empty((0, len(group.indices)), dtype), np.empty((0, 0))
        gram = self._gram(group.indices, group.root_weights)
        norms = np.sqrt(gram.diagonal().real)
        norms[norms == 0] = 1
        values, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
        kept = values > UNSEEN * values[-1]
        recipes = (vectors[:, kept] / np.sqrt(values[kept])).conj().T / norms
        amplifications, turns = np.linalg.eigh(recipes @ self._gram_on_grid @ recipes.conj().T)
        is_tame = amplifications * energy(group.root_weights) < MOST_AMPLIFICATION
        recipes = turns[:, is_tame].conj().T @ recipes
        basis = np.empty((len(recipes), len(group.indices)), dtype)
        for block, rows in self._design(group.indices, group.root_weights):
            basis[:, block] = recipes @ (rows if self.fits.grid.real else rows[::2] - 1j * rows[1::2])
        return basis, recipes

    def moves(self, recipes: Array) -> Array:
        """Return the signal of one recipe for each channel."""
        fits = self.fits
        grid = self.fits.grid
        amplitudes = recipes.view(complex).reshape(1, len(recipes), 1 + grid.ndim, self.fits.width)
        rows = fits.sum_with(amplitudes[:, :, 0])
        for axis in range(grid.ndim):
            rows = rows + grid.times(axis) * fits.sum_with(amplitudes[:, :, 1 + axis])
        return grid.layout.signal(rows[0])

    def _design(self, indices: Array, root_weights: Array) -> Iterator[tuple[slice, Array]]:
        """Yield blocks of the samples at some flat indices, and the real design there."""
        fits = self.fits
        times, digits = fits.grid.locate(indices[None])
        record = Record(*(each[0] for each in fits.samples.record))
        record = record._replace(
            length=len(indices),
            times=times[0],
            digits=digits[0],
            root_weights=root_weights[None],
            recursion=np.empty((1, 2, 0)),
        )
        for start in range(0, len(indices), BLOCK_SAMPLES):
            rows = np.empty((2 * fits.width * (1 + fits.grid.ndim), min(BLOCK_SAMPLES, len(indices) - start)))
            fill_design(fits.samples.basis, record, fits.exponents[0], start, rows)
            yield slice(start, start + rows.shape[1]), rows

    def _gram(self, indices: Array, root_weights: Array) -> Array:
        gram = np.asarray(sum(rows @ rows.T for _, rows in self._design(indices, root_weights)))
        if self.fits.grid.real:
            return gram
        return gram[::2, ::2] + gram[1::2, 1::2] + 1j * (gram[::2, 1::2] - gram[1::2, ::2])

    @cached_property
    def _gram_on_grid(self) -> Array:
        """The mean over the grid, from points that the golden ratio spreads evenly and with no period."""
        indices = (np.arange(PROBES) * (5**0.5 - 1) / 2 % 1 * self.fits.grid.size).astype(int)
        return self._gram(indices, np.ones(PROBES)) / PROBES
