"""The strong modes of a fit as the baseline of another model, which may still move them a little."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._runtime.arrays import Array, energy
from ..._solver.channels import Group
from .fit import Fit
from .statistics import heights, lifetimes, removal_costs, strengths
from .verdicts import CLEAR_EVIDENCE

# Directions with less than this share of the strongest one's energy at the samples are rounding error.
UNSEEN = 1e-7
# A direction may have this many times the mean power on the grid that it has at the samples, judged at so
# many points. Beyond that it would carry the noise far into a gap.
MOST_GAIN, PROBES = 30.0, 2048
# A mode that dies within fewer samples than this is better left to the continuum: it overfits the first gaps.
LEAST_LIFETIME = 30
# Modes with more directions than this in all follow the noise into long gaps, and cost more than the rest of
# the model. So do modes whose sum swings this many times further there than any sample does.
MOST_DIRECTIONS, MOST_SWING = 80, 1.5


def strong_modes(fit: Fit) -> Fit:
    """Return the fit of those modes that are beyond doubt, and that many samples determine."""
    gains = removal_costs(fit)
    sure = (strengths(fit) > CLEAR_EVIDENCE) & (lifetimes(fit) >= LEAST_LIFETIME)
    order = np.argsort(-gains)
    kept = order[sure[order]][: MOST_DIRECTIONS // (1 + len(fit.scatter.lengths))]
    fit = fit if len(kept) == len(fit) else Fit(fit.scatter, fit.exponents[kept])
    largest = max(np.abs(each.group.values / each.group.roots).max() for each in fit.scatter.sampled)
    while fit.rank and np.abs(fit.signal).max() > MOST_SWING * largest:
        by_trend = len(fit) == 0 or np.abs(fit.signal - fit.sum).max() > MOST_SWING * largest
        if by_trend:
            fit = Fit(fit.scatter.with_terms(fit.scatter.terms - 1), fit.exponents)
        else:
            fit = fit.without(int(heights(fit).argmax()))
    return fit


@dataclass(frozen=True)
class Tangent:
    """The directions are each mode, alone and times each axis's time; for a real signal, their two parts."""

    fit: Fit

    @property
    def signal(self) -> Array:
        return self.fit.signal

    @property
    def rank(self) -> int:
        return self.fit.rank

    def basis(self, group: Group, dtype: np.dtype) -> tuple[Array, Array]:
        """Return orthonormal rows that span the directions at a group's samples, and their recipes."""
        scatter, tables, count = self.fit.scatter, self.fit.tables, len(group.places)
        if len(tables) == 0:
            return np.empty((0, count), dtype), np.empty((0, 0))
        sampled = scatter.sampled_at(group)
        gram = self._gram(group)
        norms = np.sqrt(gram.diagonal().real)
        norms[norms == 0] = 1
        values, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
        kept = values > UNSEEN * values[-1]
        recipes = (vectors[:, kept] / np.sqrt(values[kept])).conj().T / norms
        gains, turns = np.linalg.eigh(recipes @ self._gram_on_grid @ recipes.conj().T)
        recipes = turns[:, gains * energy(group.roots) < MOST_GAIN].conj().T @ recipes
        basis = np.empty((len(recipes), count), dtype)
        for block, rows in scatter.design(tables, sampled, True, 0, count):
            basis[:, block] = recipes @ (rows if scatter.real else rows[::2] - 1j * rows[1::2])
        return basis, recipes

    def _gram(self, group: Group) -> Array:
        scatter = self.fit.scatter
        sampled = scatter.sampled_at(group)
        gram = scatter.gram(self.fit.tables, sampled, sampled.parts[:0], slopes=True)[0]
        return gram if scatter.real else gram[::2, ::2] + 1j * gram[::2, 1::2]

    @cached_property
    def _gram_on_grid(self) -> Array:
        """The mean over the grid, from points that the golden ratio spreads evenly and with no period."""
        places = (np.arange(PROBES) * (5**0.5 - 1) / 2 % 1 * self.fit.scatter.size).astype(int)
        return self._gram(Group(np.zeros(1, int), places, np.ones(PROBES), np.zeros((1, PROBES)))) / PROBES

    def moves(self, recipes: Array) -> Array:
        """Return the signal of one recipe for each channel."""
        scatter, tables, layout = self.fit.scatter, self.fit.tables, self.fit.scatter.layout
        amplitudes = recipes.view(complex).reshape(len(recipes), 1 + len(layout.lengths), len(tables))
        signal, times = scatter.on_grid(tables, amplitudes[:, 0]), np.indices(layout.shape, sparse=True)
        for index, axis in enumerate(layout.time_axes):
            signal += times[axis] * scatter.on_grid(tables, amplitudes[:, 1 + index])
        return signal
