"""How sure a modal fit is: the evidence for each mode, standard errors, and the error over the grid."""

import numpy as np
from scipy.linalg import lapack

from ..._runtime.arrays import EXACT, Array, energy, relative
from .fit import Fit, cholesky

# Random perturbations behind the predicted error, which they give to within a factor of about 1.5.
DRAWS = 4
# They are shrunk by this much, so that a difference of two signals is their derivative.
DIFFERENCE_STEP = 1e-4
# The limit on a mode's price, at which a fit that is exact with few samples to spare still wins.
MOST_CROWDING = 4.0
# The share of the samples' energy below which a mode is as good as redundant.
TANGLED = 1e-9
# Separate modes have about the energy of their sum; this many times it is far more.
CANCELLING = 30.0


def evidence(fit: Fit, rise: Array | float) -> Array:
    """Return the log-likelihood ratio of the fit against one whose misfit is higher by `rise`."""
    floor = max(fit.misfit, EXACT**2 * fit.scatter.energy)
    return _complex_count(fit, max(fit.freedom, 0)) * np.log1p(np.maximum(rise, 0) / floor)


def score(fit: Fit) -> float:
    """Return a penalised likelihood by which fits of different ranks compare; lower is better."""
    scatter, count = fit.scatter, len(fit.scatter.values)
    floor = max(fit.misfit, EXACT**2 * scatter.energy)
    # As the unknowns use up the samples, modes fit noise ever more easily, so each must earn more.
    crowding = count / max(fit.freedom, count / MOST_CROWDING)
    return float(_complex_count(fit, count) * np.log(floor) + crowding * scatter.threshold * len(fit))


def is_tangled(fit: Fit) -> bool:
    """Say whether the other modes could stand in for one almost perfectly, as near a repeated pole."""
    return len(fit) > 1 and removal_costs(fit, exponents_move=True).min() < TANGLED * fit.scatter.energy


def cancels(fit: Fit) -> bool:
    """Say whether the modes are far larger than their sum, as when they mimic a trend."""
    sizes = (
        np.vecdot(factor, factor)[::2] @ np.abs(row) ** 2
        for factor, row in zip(fit.factors, fit.amplitudes, strict=True)
    )
    return sum(sizes) > CANCELLING * fit.scatter.energy


def ordered_gains(fit: Fit) -> Array:
    """Return by how much each mode cuts the misfit that the modes before it leave."""
    parts = [row.view(float) @ factor for factor, row in zip(fit.factors, fit.amplitudes, strict=True)]
    return np.square(parts).reshape(-1, len(fit), 2).sum(axis=(0, 2))


def removal_costs(fit: Fit, *, exponents_move: bool) -> Array:
    """Return by how much dropping each mode would raise the misfit, to first order.

    With `exponents_move`, the other modes may shift to make up for it, which exposes a mode fitted twice.
    """
    costs = np.zeros(len(fit))
    blocks = _amplitude_covariances(fit, _exponent_root(fit) if exponents_move else None)
    for (rr, ri, ii), amplitudes in zip(blocks, fit.amplitudes, strict=True):
        x, y = amplitudes.real, amplitudes.imag
        slack = np.maximum(ii - ri**2 / rr, np.finfo(float).eps * ii)
        costs += x**2 / rr + (y - x * ri / rr) ** 2 / slack
    return costs


def standard_errors(fit: Fit) -> tuple[Array, Array]:
    """Return those of the exponents, shape (k, d, 2) for their two parts, and of the amplitudes."""
    variance, root = _real_variance(fit), _exponent_root(fit)
    exponents = (root**2).sum(axis=1).reshape(-1, len(fit), 2).transpose(1, 0, 2)
    blocks = _amplitude_covariances(fit, root)
    # A real signal's offset has no frequency or imaginary part to be unsure of.
    turns = fit.scatter.orders(fit.exponents) > int(fit.scatter.real)
    exponents[~turns, :, 1] = 0
    amplitudes = np.array([rr + np.where(turns, ii, 0) for rr, _, ii in blocks])
    return np.sqrt(variance * exponents), np.sqrt(variance * amplitudes)


def predicted_error(fit: Fit, rng: np.random.Generator) -> float:
    """Return the relative error over the whole grid that the residual implies through the Jacobian."""
    scatter, root = fit.scatter, _exponent_root(fit)
    size = DIFFERENCE_STEP * np.sqrt(_real_variance(fit))
    turns = scatter.orders(fit.exponents) > int(scatter.real)
    total = 0.0
    for _ in range(DRAWS):
        shift = root @ rng.normal(0, size, len(root))
        changes = [
            _inverse(factor).T @ (rng.normal(0, size, len(factor)) - coupling @ shift)
            for factor, coupling in zip(fit.factors, fit.linearisation.couplings, strict=True)
        ]
        moves = shift.view(complex).reshape(-1, len(fit)).T
        exponents = scatter.bounded(fit.exponents + np.where(turns[:, None], moves, moves.real))
        moved = scatter.on_grid(scatter.tables(exponents), fit.amplitudes + np.array(changes).view(complex))
        total += energy(moved - fit.signal)
    return relative(total / DRAWS, energy(fit.signal)) / DIFFERENCE_STEP


def _complex_count(fit: Fit, numbers: int) -> float:
    return numbers / 2 if fit.scatter.real else numbers


def _real_variance(fit: Fit) -> float:
    """Return the noise variance of each real number among the samples."""
    return fit.noise_variance if fit.scatter.real else fit.noise_variance / 2


def _inverse(factor: Array) -> Array:
    return lapack.dtrtri(factor, lower=True)[0]


def _exponent_root(fit: Fit) -> Array:
    """Return R such that ``R @ R.T`` is the exponents' covariance at unit noise."""
    return _inverse(cholesky(fit.linearisation.normal, fit.linearisation.scales)).T


def _amplitude_covariances(fit: Fit, exponent_root: Array | None) -> list[tuple[Array, Array, Array]]:
    """Return, for each channel, the three entries of each amplitude's 2 x 2 covariance at unit noise."""
    blocks = []
    for channel, factor in enumerate(fit.factors):
        root = _inverse(factor).T
        if exponent_root is not None:
            root = np.hstack([root, root @ (fit.linearisation.couplings[channel] @ exponent_root)])
        real, imag = root[::2], root[1::2]
        blocks.append((np.vecdot(real, real), np.vecdot(real, imag), np.vecdot(imag, imag)))
    return blocks
