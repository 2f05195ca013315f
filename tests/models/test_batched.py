"""A step applied through a mask does to each record what it would do to that record alone."""

from dataclasses import dataclass, replace

import numpy as np

from lppg_nb._models.modal.core.batched import Batched


@dataclass(frozen=True)
class Labels(Batched):
    names: np.ndarray


@dataclass(frozen=True)
class Walks(Batched):
    labels: Labels
    places: np.ndarray


def halved(walks, floors):
    places = walks.places // 2
    return replace(walks, places=places), places > floors


def test_masks_agree_with_a_loop_and_leave_the_other_fields_uncopied(rng):
    for size in rng.integers(1, 9, 40):
        places, floors, mask = rng.integers(0, 99, size), rng.integers(0, 9, size), rng.random(size) < 0.6
        walks = Walks(Labels(np.arange(size)), places)
        expected = places.copy()
        for record in np.flatnonzero(mask):
            expected[record] //= 2
            while expected[record] > floors[record]:
                expected[record] //= 2

        repeated = walks.repeated(mask, halved, floors)
        assert np.array_equal(repeated.places, expected)
        assert repeated.labels is walks.labels
        moved = walks.where(mask, lambda some, steps: replace(some, places=some.places + steps), floors)
        assert np.array_equal(moved.places, places + mask * floors)
        assert np.array_equal(walks.replaced(mask, repeated).places, expected)
        assert np.array_equal(walks.passes(mask, lambda some: some.places > 50), mask & (places > 50))
