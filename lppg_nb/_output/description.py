"""From a modal fit in the solver's units to `Modes` in the user's."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from .._input.labelled.clock import Clock, seconds_of
from .._linalg.svd import ROUNDING
from .._models.modal.fit import Fit
from .._models.modal.noise import local_levels
from .._models.modal.statistics import offset_errors, standard_errors
from .._runtime import arguments
from .._runtime.arrays import Array
from .._solver.channels import Layout
from .modes import Modes


def steps_of(dt: Any, layout: Layout) -> Array:
    """Return the user's spacing for each time axis."""
    steps, axes = [arguments.number("dt", seconds_of(step)) for step in np.ravel(dt)], layout.time_axes
    if len(steps) == len(layout.shape):
        steps = [steps[axis] for axis in axes]
    if len(steps) not in (1, len(axes)):
        raise ValueError(f"dt has {len(steps)} entries for {len(axes)} time axes. Pass one, or one for each.")
    return np.broadcast_to(steps, len(axes))


def describe(
    fit: Fit, scales: Array | float, steps: Array, local: bool, clocks: Sequence[Clock | None] = ()
) -> Modes:
    """Return a fit's modes for samples `steps` apart, whose channels were divided by `scales`.

    The standard errors use the `local` noise, or else take it as white. `clocks` count dates in samples.
    """
    scatter, dimensions = fit.scatter, len(fit.scatter.lengths)
    exponents, amplitudes, powers = fit.exponents, fit.amplitudes.T, _powers(fit)
    errors, spreads = np.empty((0, dimensions, 2)), np.empty((scatter.channels, 0))
    if len(fit):
        errors, spreads = standard_errors(fit)
    if scatter.terms:  # The offset is listed as a mode.
        exponents, amplitudes = (
            np.vstack([exponents, np.zeros(dimensions)]),
            np.vstack([amplitudes, powers[0]]),
        )
        errors, spreads = (
            np.pad(errors, [(0, 1), (0, 0), (0, 0)]),
            np.column_stack([spreads, offset_errors(fit)]),
        )
    if local:
        factors = np.sqrt(local_levels(fit, exponents).ratios)
        errors, spreads = errors * factors[:, None, None], spreads * factors
    order = np.argsort(-_energies(fit, exponents, amplitudes), kind="stable")

    cycles = scatter.wrapped(exponents.imag) / (2 * np.pi)
    if scatter.real:
        leading = np.take_along_axis(cycles, (np.abs(cycles) > ROUNDING).argmax(axis=1)[:, None], axis=1)
        cycles = (
            np.where(scatter.regular & (cycles == -0.5), 0.5, np.where(leading < 0, -cycles, cycles)) + 0.0
        )
        amplitudes = np.where(leading < 0, amplitudes.conj(), amplitudes)
    seen = np.hstack([each.group.channels for each in scatter.sampled])
    scales = np.where(np.isin(np.arange(scatter.channels), seen), np.ravel(scales), np.nan)

    def per_time(values: Array) -> Array:
        return (values / steps)[order, 0 if dimensions == 1 else slice(None)]

    def per_channel(values: Array) -> Array:
        return (values * scales).reshape(len(values), *scatter.layout.channel_shape)

    return Modes(
        per_time(cycles),
        per_time(0.0 - exponents.real),
        per_channel(amplitudes[order]),
        per_time(errors[..., 1] / (2 * np.pi)),
        per_time(errors[..., 0]),
        per_channel(spreads.T[order]),
        trend=per_channel(powers[1:] / steps[0] ** np.arange(1, len(powers))[:, None]),
        _real=scatter.real,
        _clocks=tuple(
            each and tuple(each._replace(step=each.step / dt))
            for each, dt in zip(clocks, steps, strict=False)
        ),
    )


def _powers(fit: Fit) -> Array:
    """Return the trend's coefficients of 1, t, t**2 and so on; shape (terms, channels)."""
    change = np.zeros((fit.scatter.terms,) * 2)
    for degree in range(len(change)):
        polynomial = Legendre.basis(degree, domain=[0, fit.scatter.lengths[0]]).convert(kind=Polynomial)
        change[: degree + 1, degree] = polynomial.coef
    return change @ fit.trend.T


def _energies(fit: Fit, exponents: Array, amplitudes: Array) -> Array:
    """Return each mode's energy over the record, from geometric sums."""

    def total(rates: Array) -> Array:
        ratio = np.expm1(rates)
        flat = np.abs(ratio) < 1e-12
        lengths = np.array(fit.scatter.lengths)
        return np.where(flat, lengths, np.expm1(rates * lengths) / np.where(flat, 1, ratio)).prod(axis=1)

    energies = (np.abs(amplitudes) ** 2).sum(axis=1) * total(2 * exponents.real)
    if fit.scatter.real:  # Re(y)^2 = (|y|^2 + Re(y^2)) / 2
        energies = (energies + ((amplitudes**2).sum(axis=1) * total(2 * exponents)).real) / 2
    return energies
