"""Sub-grids and the lowest alias, against brute force."""

from itertools import product

import numpy as np
import pytest

from lppg_nb._solver.channels import Layout
from lppg_nb._solver.prior import Prior


def lattice_mask(rng, axes):
    """Return a random shifted lattice, and all the frequencies that it sees as zero."""
    order = int(rng.integers(2, 9))
    normal = rng.integers(0, order, axes)
    normal[rng.integers(axes)] = 1
    shape = (40 * order,) if axes == 1 else (3 * order,) * axes
    mask = np.tensordot(normal, np.indices(shape), 1) % order == rng.integers(order)
    return mask, 2 * np.pi * np.outer(np.arange(order), normal) / order


def prior_of(mask, real=False, band=None):
    return Prior.of(Layout.of_time(mask.shape), mask, real, band)


@pytest.mark.parametrize(("seed", "axes"), list(product(range(12), (1, 2, 3))))
def test_the_lowest_alias_is_the_shortest_of_all(seed, axes):
    rng = np.random.default_rng(seed)
    mask, offsets = lattice_mask(rng, axes)
    prior = prior_of(mask & (rng.random(mask.shape) < 0.8))
    frequencies = rng.uniform(-np.pi, np.pi, (200, axes))
    shortest = np.linalg.norm(np.angle(np.exp(1j * (frequencies[:, None] + offsets))), axis=2).min(axis=1)
    found = prior.allowed_alias(frequencies)
    np.testing.assert_allclose(np.linalg.norm(found, axis=1), shortest, atol=1e-9)
    steps = np.argwhere(mask) - np.argwhere(mask)[0]
    np.testing.assert_allclose(np.exp(1j * steps @ (found - frequencies).T), 1, atol=1e-9)
    assert prior.is_an_assumption
    assert prior.share == pytest.approx(1 / len(offsets), rel=0.3)


@pytest.mark.parametrize(("seed", "axes"), list(product(range(8), (1, 2))))
def test_a_few_stray_samples_leave_the_subgrid_near(seed, axes):
    rng = np.random.default_rng(seed)
    mask, _ = lattice_mask(rng, axes)
    whole = prior_of(mask)
    mask.flat[rng.choice(np.flatnonzero(~mask), 1 + mask.sum() // 30, replace=False)] = True
    assert prior_of(mask).near == whole.exact


def test_scattered_samples_lie_on_no_subgrid(rng):
    masks = rng.random((300, 400)) < rng.uniform(0.08, 0.9, (300, 1))
    assert [prior.is_flat for prior, _ in Prior.of_stack(Layout((400,), (0,)), masks, False, None)] == [True]


@pytest.mark.parametrize(
    ("real", "band", "assumed"),
    [
        (False, (0.3, 0.55), False),
        (False, (0.3, 0.6), True),
        (True, (0.25, 0.375), False),
        (True, (0.2, 0.3), True),
    ],
)
def test_a_band_leaves_one_alias_as_the_sampling_theorem_says(real, band, assumed):
    prior = prior_of(np.arange(200) % 4 == 1, real, (tuple(2 * np.pi * np.array(band)),))
    assert prior.is_an_assumption == assumed
