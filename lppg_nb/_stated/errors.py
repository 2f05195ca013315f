"""The amplitudes at the user's zero, and the errors of all the figures from the Jacobian of all unknowns.

Each figure's error is a row of a *root* times independent errors of unit variance: first those of the free
unknowns, and then those of one channel's linear ones. The covariance is the root times its transpose.
"""

from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .._runtime.jit import ZERO, leaf, leaf_kernel
from .fits import Fits
from .kernel import PHASE, Form
from .model import Model


class Errors(NamedTuple):
    """The `amplitudes`, shape (records, channels, k), and `roots`, (records, channels, 4k, unknowns).

    Their rows are the frequencies, dampings, moduli and angles, in the model's units and for noise of unit
    variance. That of a figure on a bound is NaN. `norms` has their lengths.
    """

    amplitudes: Array
    roots: Array
    norms: Array


def errors_of(model: Model, fits: Fits) -> Errors:
    """Return the amplitudes and the roots."""
    found = fits.found
    shape = (*found.factors.shape[:2], 4 * len(model))
    unknowns = fits.free + fits.linear
    errors = Errors(
        np.empty((*shape[:2], len(model)), complex), np.zeros((*shape, unknowns)), np.empty(shape)
    )
    room = np.zeros((unknowns + 1, unknowns))
    _fill_errors(
        fits.form, model.timing.lead, fits.figures, found.factors, found.root, found.held, room, errors
    )
    return errors


@leaf_kernel
def _fill_errors(
    form: Form,
    lead: float,
    figures: Array,
    factors: Array,
    root: Array,
    held: Array,
    room: Array,
    errors: Errors,
) -> None:
    """`room` takes the roots of the unknowns. Its last row stays zero, for the figures of slot -1."""
    modes = len(form.widths)
    for record in range(len(figures)):
        for channel in range(factors.shape[1]):
            own = factors[record, channel]
            rows = errors.roots[record, channel]
            _fill_unknowns(own, root[record], held[record], room)
            column = 0
            for mode in range(modes):
                is_complex = form.widths[mode] == 2
                solution = own[own.shape[1]]
                amplitude = complex(solution[column], solution[column + 1] if is_complex else 0.0)
                size = abs(amplitude)
                direction = amplitude * (1 / size) if size > 0 else 1.0 + 0.0j
                # So far it is stated at the first time, but for the phase that tones share.
                growth = np.exp(lead * figures[record, modes + mode])
                turned = PHASE if form.phased[mode] else mode
                turn = 1.0 if form.phased[mode] else -2 * np.pi * lead
                angle = turn * figures[record, turned]
                errors.amplitudes[record, channel, mode] = (
                    amplitude * growth * complex(np.cos(angle), np.sin(angle))
                )
                real = root.shape[1] + column
                imag = real + 1 if is_complex else -1
                for i in range(rows.shape[1]):
                    error = complex(room[real, i], room[imag, i]) * direction.conjugate()
                    rows[mode, i] = room[form.slots[mode], i]
                    rows[modes + mode, i] = room[form.slots[modes + mode], i]
                    rows[2 * modes + mode, i] = growth * (error.real + lead * size * rows[modes + mode, i])
                    rows[3 * modes + mode, i] = turn * room[form.slots[turned], i]
                    rows[3 * modes + mode, i] += error.imag / size if is_complex else 0.0
                column += form.widths[mode]
            for row in range(len(rows)):
                slot = form.slots[row] if row < 2 * modes else -1
                squares = 0.0
                for i in range(rows.shape[1]):
                    rows[row, i] = np.nan if slot >= 0 and held[record, slot] else rows[row, i]
                    squares += rows[row, i] ** 2
                errors.norms[record, channel, row] = np.sqrt(squares)


@leaf
def _fill_unknowns(factors: Array, root: Array, held: Array, room: Array) -> None:
    """Fill in the roots of the free unknowns, and of the linear ones, which also make up for those."""
    free = len(root)
    linear = factors.shape[1]
    _fill_inverse(root, ZERO, free, room)
    _fill_inverse(factors, free, linear, room)
    for i in range(free):
        room[i, i] = 0.0 if held[i] else room[i, i]
    for j in range(linear):
        for i in range(free):
            room[free + j, i] = 0.0
            for k in range(i + 1):
                room[free + j, i] -= factors[linear + 1 + k, j] * room[k, i]


@leaf
def _fill_inverse(lower: Array, start: int, size: int, room: Array) -> None:
    """Put ``inv(L).T`` on the diagonal of `room` from `start` on, for the first rows L of `lower`."""
    for column in range(size):
        for row in range(column, -1, -1):
            rest = 1.0 if row == column else 0.0
            for k in range(row + 1, column + 1):
                rest -= lower[k, row] * room[start + k, start + column]
            room[start + row, start + column] = rest / lower[row, row]
