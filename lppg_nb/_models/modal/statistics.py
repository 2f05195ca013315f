"""How sure a modal fit is: the evidence for each mode, standard errors, and the error over the grid."""

from functools import cache
from math import exp, log

import numpy as np
from scipy.linalg import lapack
from scipy.special import gammainccinv

from ..._runtime import arguments
from ..._runtime.arrays import EXACT, Array, energy, relative
from ..._runtime.threads import BLOCK_ELEMENTS
from .fit import Fit, cholesky, diagnostic
from .scatter import SIGNIFICANCE, Scatter
from .sharing import copies, overstatement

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
TINY = float(np.finfo(float).tiny)


def evidence(fit: Fit, rise: Array | float) -> Array:
    """Return the log-likelihood ratio of the fit against one whose misfit is higher by `rise`."""
    floor = max(fit.misfit, EXACT**2 * fit.scatter.energy)
    return (
        _complex_count(fit.scatter, max(fit.freedom, 0))
        * np.log1p(np.maximum(rise, 0) / floor)
        / overstatement(fit)
    )


def score(fit: Fit) -> float:
    """Return a penalised likelihood by which fits of different ranks compare; lower is better."""
    scatter = fit.scatter
    price = scatter.threshold * len(fit) + price_of_unknowns(scatter, scatter.terms, scatter.terms)
    return log_misfit(scatter, fit.misfit) + crowding(fit) * price


def log_misfit(scatter: Scatter, misfit: float) -> float:
    """Return the negative log-likelihood of a misfit in white noise, up to a constant."""
    return _complex_count(scatter, scatter.count) * log(max(misfit, EXACT**2 * scatter.energy, TINY))


def crowding(fit: Fit) -> float:
    """Return a factor on prices: as the unknowns use up the samples, they fit noise ever more easily."""
    return overstatement(fit) * fit.scatter.count / max(fit.freedom, fit.scatter.count / MOST_CROWDING)


def price_of_unknowns(scatter: Scatter, rank: int, terms: int) -> float:
    """Return the evidence needed by a fit of this rank, of which so many `terms` are a trend.

    Each real unknown must gain what noise gives it with probability ``exp(-SIGNIFICANCE)``. An amplitude
    is judged over all the channels at once.
    """
    exponents = (rank - terms) * len(scatter.lengths) / (1 + scatter.undamped)
    return (2 - scatter.real) * (
        rank * _reached_by_noise(scatter.channels) + exponents * _reached_by_noise(1)
    )


@cache
def _reached_by_noise(unknowns: int) -> float:
    return float(gammainccinv(unknowns / 2, exp(-SIGNIFICANCE)))


def is_tangled(fit: Fit) -> bool:
    """Say whether the other modes could stand in for one almost perfectly, as near a repeated pole."""
    return len(fit) > 1 and shifted_costs(fit).min() < TANGLED * fit.scatter.energy


def cancels(fit: Fit) -> bool:
    """Say whether the modes are far larger than their sum, as when they mimic a trend."""
    return bool(energies(fit).sum() > CANCELLING * fit.scatter.energy)


@diagnostic
def energies(fit: Fit) -> Array:
    """Return each mode's own energy at the samples."""
    total = np.zeros(len(fit))
    for _, factor, rows in fit.by_group():
        rr, ri, ii = _entries(factor)
        total += (rr * rows.real**2 + 2 * ri * rows.real * rows.imag + ii * rows.imag**2).sum(axis=0)
    return total


def heights(fit: Fit) -> Array:
    """Return each mode's largest magnitude over the record and the channels."""
    return np.abs(fit.amplitudes).max(axis=0) * np.exp(fit.exponents.real.clip(0) @ fit.scatter.lengths)


def lifetimes(fit: Fit) -> Array:
    """Return the effective number of samples under each mode's envelope, over all channels."""
    first, second = np.zeros((2, len(fit)))
    if len(fit) == 0:
        return first
    tables = fit.scatter.tables(2 * fit.exponents.real + 0j)
    for sampled in fit.scatter.sampled:
        for _, rows in fit.scatter.design(tables, sampled, False, 0, sampled.parts.shape[1]):
            first += len(sampled.group.channels) * rows[::2].sum(axis=1)
            second += len(sampled.group.channels) * np.vecdot(rows[::2], rows[::2])
    return first**2 / np.maximum(second, np.finfo(float).tiny)


def ordered_gains(fit: Fit) -> Array:
    """Return by how much each mode cuts the misfit that the modes before it leave."""
    parts = np.vstack([rows.view(float) @ factor for _, factor, rows in fit.by_group()])
    return np.square(parts).reshape(-1, len(fit), 2).sum(axis=(0, 2))


@diagnostic
def removal_costs(fit: Fit) -> Array:
    """Return by how much dropping each mode would raise the misfit."""
    return _removal_costs(fit, None)


@diagnostic
def shifted_costs(fit: Fit) -> Array:
    """Return the same, to first order, if the exponents may shift. That exposes a mode fitted twice."""
    return _removal_costs(fit, _exponent_root(fit) if len(fit) else None)


def strengths(fit: Fit) -> Array:
    """Return each mode's evidence in white noise, as a share of what it needs."""
    return evidence(fit, removal_costs(fit)) / fit.scatter.threshold


def _removal_costs(fit: Fit, exponent_root: Array | None) -> Array:
    if len(fit) == 0:
        return np.zeros(0)
    rr, ri, ii = _amplitude_covariances(fit, exponent_root)
    x, y = fit.amplitudes.real, fit.amplitudes.imag
    slack = np.maximum(ii - ri**2 / rr, np.finfo(float).eps * ii)
    return np.nansum(x**2 / rr + (y - x * ri / rr) ** 2 / slack, axis=0)


def standard_errors(fit: Fit) -> tuple[Array, Array]:
    """Return those of the exponents, shape (k, d, 2) for their two parts, and of the amplitudes."""
    variance, root = _real_variance(fit), _exponent_root(fit)
    exponents = (root**2).sum(axis=1).reshape(-1, len(fit), 2).transpose(1, 0, 2)
    rr, _, ii = _amplitude_covariances(fit, root)
    # A real signal's offset has no frequency or imaginary part to be unsure of.
    turns = fit.scatter.orders(fit.exponents) > int(fit.scatter.real)
    exponents[~turns, :, 1] = 0
    amplitudes = rr + np.where(turns, ii, 0)
    return np.sqrt(copies(fit) * variance * exponents), np.sqrt(variance * amplitudes)


def offset_errors(fit: Fit) -> Array:
    """Return the standard error of each channel's trend at time zero."""
    scatter, count = fit.scatter, len(fit)
    variances, root = np.full(scatter.channels, np.nan), _exponent_root(fit) if count else None
    for index, each in enumerate(scatter.plain.sampled):
        design = scatter.polynomials(each.times[0], scatter.terms) * each.group.roots
        weights = (np.linalg.pinv(design) @ scatter.polynomials(np.zeros(1), scatter.terms)).T
        variances[each.group.channels] = energy(weights)
        if root is None:
            continue
        # The modes' own errors reach the offset through their products with its weights on the samples.
        parts = weights if scatter.real else np.vstack([weights, 0 * weights])
        products = scatter.gram(fit.tables, each, parts, slopes=True)[1][0].view(float)
        direct = _inverse(fit.factors[index]) @ products[: 2 * count]
        slopes = (products[2 * count :] - direct @ fit.linearisation.couplings[index]).view(complex)
        pulls = (np.tile(fit.amplitudes[each.group.channels].conj(), len(scatter.lengths)) * slopes).view(
            float
        )
        variances[each.group.channels] += energy(direct) + np.square(pulls @ root).sum(axis=1)
    return np.sqrt(fit.noise_variance * variances)


@diagnostic
def predicted_error(fit: Fit) -> float:
    """Return the relative error over the whole grid that the residual implies through the Jacobian."""
    if len(fit) == 0:
        return 0.0
    rng = arguments.generator(None)
    return relative(sum(energy(drawn_error(fit, rng)) for _ in range(DRAWS)) / DRAWS, energy(fit.signal))


def drawn_error(fit: Fit, rng: np.random.Generator) -> Array:
    """Draw, to first order, what the noise has done to the sum of the modes on the whole grid."""
    scatter, root = fit.scatter, _exponent_root(fit)
    size = DIFFERENCE_STEP * np.sqrt(_real_variance(fit))
    turns = scatter.orders(fit.exponents) > int(scatter.real)
    shift = root @ rng.normal(0, size, len(root))
    moves, amplitudes = shift.view(complex).reshape(-1, len(fit)).T, fit.amplitudes.copy()
    for (sampled, factor, rows), coupling in zip(fit.by_group(), fit.linearisation.couplings, strict=True):
        slopes = (rows[:, None] * moves.T).reshape(len(rows), -1).view(float)
        change = (rng.normal(0, size, (len(rows), len(factor))) - slopes @ coupling.T) @ _inverse(factor)
        amplitudes[sampled.group.channels] += change.view(complex)
    exponents = scatter.bounded(fit.exponents + np.where(turns[:, None], moves, moves.real))
    return (scatter.on_grid(scatter.tables(exponents), amplitudes) - fit.sum) / DIFFERENCE_STEP


def _complex_count(scatter: Scatter, numbers: int) -> float:
    return numbers / 2 if scatter.real else numbers


def _real_variance(fit: Fit) -> float:
    """Return the noise variance of each real number among the samples."""
    return fit.noise_variance if fit.scatter.real else fit.noise_variance / 2


def _inverse(factor: Array) -> Array:
    return lapack.dtrtri(factor, lower=True)[0]


@diagnostic
def _exponent_root(fit: Fit) -> Array:
    """Return R such that ``R @ R.T`` is the exponents' covariance at unit noise."""
    system = fit.linearisation
    free = np.arange(len(system.normal))[int(fit.scatter.undamped) :: 1 + fit.scatter.undamped]
    root = np.zeros_like(system.normal)
    root[np.ix_(free, free)] = _inverse(cholesky(system.normal[np.ix_(free, free)], system.scales[free])).T
    return root


def _entries(root: Array) -> Array:
    """Return the three entries of each 2 x 2 block on the diagonal of ``root @ root.T``."""
    real, imag = root[..., ::2, :], root[..., 1::2, :]
    return np.array([np.vecdot(real, real), np.vecdot(real, imag), np.vecdot(imag, imag)])


def _amplitude_covariances(fit: Fit, exponent_root: Array | None) -> Array:
    """Return the three entries of each amplitude's 2 x 2 covariance at unit noise; NaN without samples."""
    blocks = np.full((3, *fit.amplitudes.shape), np.nan)
    for index, (sampled, factor, rows) in enumerate(fit.by_group()):
        root, channels = _inverse(factor).T, sampled.group.channels
        blocks[:, channels] = _entries(root)[:, None]
        if exponent_root is not None:
            pull = (root @ fit.linearisation.couplings[index]).view(complex)
            turned = np.tile(rows.conj(), len(fit.scatter.lengths))[:, None]
            for at in range(0, len(rows), step := max(1, BLOCK_ELEMENTS // pull.size)):
                pulls = (pull * turned[at : at + step]).view(float)
                blocks[:, channels[at : at + step]] += _entries(pulls @ exponent_root)
    return blocks
