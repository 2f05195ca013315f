"""Variable projection with explicit columns, jitted (Golub and Pereyra, with Kaufman's Jacobian).

All is real: complex samples are their real parts, and then their imaginary ones. The *figures* of a record
are its k frequencies, its k dampings, the delay and the shared phase. For given figures, the `linear`
unknowns of each channel are least squares, by Gram and Schmidt. Marquardt's steps move the `free` figures.
"""

from typing import NamedTuple

import numpy as np

from .._runtime.arrays import Array
from .._runtime.jit import ZERO, inlined, leaf, leaf_kernel
from .waves import BY_DELAY, BY_EXPONENT, VALUE, Timing, fill_wave

DELAY, PHASE = -2, -1
# A column counts as independent down to this share of its norm. Below, its unknown is held near zero.
RIDGE = 1e-11
# The same for the squares in the normal equations, and for what is zero outright.
SQUARED_RIDGE = 1e-14
NOTHING = 1e-200
# Steps are Gauss-Newton's until one fails. Beyond the last parameter, no step can gain above rounding.
FIRST_MARQUARDT = 1e-5
MARQUARDT_FACTOR = 10.0
MOST_MARQUARDT = 1e6
# One step moves an exponent by at most so many radians over the record, plus this share of its decay.
REACH = 2.0
REACH_OF_RATE = 0.7


class Form(NamedTuple):
    """What is fitted. Each mode has `widths` linear unknowns: none yet, a real amplitude, or a complex one.

    A mode may be `excited` by the response, or `phased` by the shared phase. Each figure has its `lows` and
    `highs`, and in `slots` the free unknown that moves it, or -1.
    """

    widths: Array
    excited: Array
    phased: Array
    envelopes: Array
    slots: Array
    lows: Array
    highs: Array


class Projection(NamedTuple):
    """What the kernel leaves for a batch of records.

    For each channel, `vectors` has weighted rows: an orthonormal basis of the columns, the residual, and the
    derivatives by the free unknowns less their part in that basis. Channels beyond its length share the
    last place. The rows of `factors` are the columns' lower triangle in that basis, the linear unknowns, and
    their regression on each derivative. `root` is the Cholesky factor of the free unknowns' normal matrix,
    in which those that are `held` on a bound have a unit row. If the steps ran out, `gain` is what one more
    would take off the `misfit`.
    """

    vectors: Array
    factors: Array
    fitted: Array
    root: Array
    held: Array
    misfit: Array
    gain: Array


class Room(NamedTuple):
    """Room to work in: for the modes' `waves`, the best and the latest normal `systems`, and a `step`."""

    waves: Array
    systems: Array
    step: Array
    trial: Array


@leaf_kernel
def refine(
    timing: Timing,
    form: Form,
    samples: Array,
    root_weights: Array,
    figures: Array,
    tolerances: Array,
    most_steps: int,
    found: Projection,
    room: Room,
) -> None:
    """Move each record's `figures` until a step would gain under its tolerance, as a share of the misfit."""
    for record in range(len(samples)):
        own, trial = figures[record], room.trial
        weights = root_weights[min(record, len(root_weights) - 1)]
        vectors, factors = found.vectors[record], found.factors[record]
        root, held = found.root[record], found.held[record]
        marquardt = gain = least = 0.0
        best = 0
        is_last = False
        _copy(own, trial)
        for steps in range(most_steps + 2):
            latest = room.systems[1 - best]
            misfit = _project(
                timing, form, samples[record], weights, trial, room.waves, vectors, factors, latest
            )
            is_better = misfit < least or steps == 0 or is_last
            if is_better:
                least = misfit
                best = 1 - best
                marquardt = marquardt / MARQUARDT_FACTOR if marquardt > FIRST_MARQUARDT else 0.0
                _copy(trial, own)
                gain = _solve(form, own, room.systems[best], 0.0, root, held, room.step)
            else:
                marquardt = max(marquardt * MARQUARDT_FACTOR, FIRST_MARQUARDT)
            is_last |= (
                not gain > tolerances[record] * least or steps >= most_steps or marquardt > MOST_MARQUARDT
            )
            if is_last and is_better:
                break
            if is_last:  # Go back, so that the last projection is that of the best figures.
                _copy(own, trial)
                continue
            if marquardt > 0:
                _solve(form, own, room.systems[best], marquardt, root, held, room.step)
            _move(form, own, room.step[0], trial)
        _finish(timing, form, own, room.waves, factors, found.fitted[record])
        found.misfit[record] = least
        found.gain[record] = gain if steps >= most_steps else 0.0


@inlined
def _project(
    timing: Timing,
    form: Form,
    samples: Array,
    root_weights: Array,
    figures: Array,
    waves: Array,
    channel_vectors: Array,
    channel_factors: Array,
    system: Array,
) -> float:
    """Return the misfit. Fill `system` with the normal matrix, the gradient, and the derivatives' squares."""
    modes = len(form.widths)
    linear = channel_factors.shape[2]
    free = system.shape[1]
    for mode in range(modes):
        if form.widths[mode]:
            exponent = complex(-figures[modes + mode], 2 * np.pi * figures[mode])
            fill_wave(timing, form.envelopes[mode], form.excited[mode], exponent, figures[DELAY], waves[mode])
    _clear(system)
    misfit = 0.0
    for channel in range(len(samples)):
        vectors = channel_vectors[min(channel, len(channel_vectors) - 1)]
        factors = channel_factors[channel]
        weights = root_weights[min(channel, len(root_weights) - 1)]
        _clear(vectors)
        column = ZERO
        for mode in range(modes):
            turn = _turn(timing, form, figures, mode)
            for part in range(form.widths[mode]):
                _add(1j * turn if part else turn, waves[mode, VALUE], vectors[column])
                column += 1
        _copy(samples[channel], vectors[linear])
        for row in range(linear + 1):
            size = _orthogonalise(vectors, row, weights, factors[row, :row])
            if row < linear:
                factors[row, row] = np.sqrt(_dot(vectors[row], vectors[row]) + RIDGE**2 * size + NOTHING)
                _scale(1 / factors[row, row], vectors[row])
        misfit += _dot(vectors[linear], vectors[linear])
        _substitute(factors, factors[linear])

        _add_derivatives(timing, form, figures, waves, factors[linear], vectors[linear + 1 :])
        for i in range(free):
            row = linear + 1 + i
            system[free + 1, i] += _orthogonalise(vectors, row, weights, factors[row])
            system[free, i] += _dot(vectors[row], vectors[linear])
            for j in range(i + 1):
                system[i, j] += _dot(vectors[row], vectors[linear + 1 + j])
    return misfit


@leaf
def _add_derivatives(
    timing: Timing, form: Form, figures: Array, waves: Array, solution: Array, derivatives: Array
) -> None:
    """Add the derivative of each mode, at its amplitude, to the row of each unknown that moves it."""
    modes = len(form.widths)
    column = ZERO
    for mode in range(modes):
        if form.widths[mode] == 0:
            continue
        amplitude = _amplitude(form, solution, mode, column) * _turn(timing, form, figures, mode)
        column += form.widths[mode]
        phased = 1.0 if form.phased[mode] else 0.0
        for figure, factor, row in (
            (mode, 2j * np.pi, BY_EXPONENT),
            (mode, 2j * np.pi * timing.lead * phased, VALUE),
            (modes + mode, -1.0 + 0j, BY_EXPONENT),
            (DELAY, 1.0 + 0j if form.excited[mode] else 0j, BY_DELAY),
            (PHASE, 1j * phased, VALUE),
        ):
            if form.slots[figure] >= 0 and factor != 0:
                _add(factor * amplitude, waves[mode, row], derivatives[form.slots[figure]])


@leaf
def _solve(
    form: Form, figures: Array, system: Array, marquardt: float, root: Array, held: Array, step: Array
) -> float:
    """Fill in the damped Gauss-Newton step, and return the fall in the misfit that it expects."""
    free = system.shape[1]
    for figure in range(len(figures)):
        slot = form.slots[figure]
        if slot >= 0:
            rises = system[free, slot] > 0
            at = figures[figure]
            held[slot] = at >= form.highs[figure] if rises else at <= form.lows[figure]
    for i in range(free):
        for j in range(free):
            root[i, j] = system[i, j] if j <= i and not (held[i] or held[j]) else 0.0
        root[i, i] += marquardt * root[i, i] + SQUARED_RIDGE * system[free + 1, i] + NOTHING
        root[i, i] += 1.0 if held[i] else 0.0
        step[0, i] = 0.0 if held[i] else system[free, i]
    # Cholesky's factorisation, with the gradient as a last row, which that solves for.
    for i in range(free + 1):
        row = root[i] if i < free else step[0]
        for j in range(min(i + 1, free)):
            rest = row[j] - _dot(row[:j], root[j])
            row[j] = np.sqrt(max(rest, SQUARED_RIDGE * row[j])) if j == i else rest / root[j, j]
    gain = _dot(step[0], step[0])
    _substitute(root, step[0])
    return gain


@leaf
def _move(form: Form, figures: Array, step: Array, trial: Array) -> None:
    """Fill `trial` with the figures after a step, held to their reach and their bounds."""
    modes = len(form.widths)
    for figure in range(len(figures)):
        trial[figure] = figures[figure]
        if form.slots[figure] >= 0:
            reach = REACH + (
                REACH_OF_RATE * abs(figures[modes + figure % modes]) if figure < 2 * modes else 0.0
            )
            reach /= 2 * np.pi if figure < modes else 1.0
            moved = figures[figure] + min(max(step[form.slots[figure]], -reach), reach)
            trial[figure] = min(max(moved, form.lows[figure]), form.highs[figure])


@leaf
def _finish(
    timing: Timing, form: Form, figures: Array, waves: Array, channel_factors: Array, fitted: Array
) -> None:
    """Fill in the fitted values, and turn the derivatives' shares of the basis into their regressions."""
    linear = channel_factors.shape[2]
    _clear(fitted)
    for channel in range(len(fitted)):
        factors = channel_factors[channel]
        for row in range(linear + 1, len(factors)):
            _substitute(factors, factors[row])
        column = ZERO
        for mode in range(len(form.widths)):
            if form.widths[mode]:
                amplitude = _amplitude(form, factors[linear], mode, column) * _turn(
                    timing, form, figures, mode
                )
                _add(amplitude, waves[mode, VALUE], fitted[channel])
                column += form.widths[mode]


@leaf
def _substitute(lower: Array, vector: Array) -> None:
    """Replace b by the solution of ``L' x = b``, for the triangle L in the first rows of `lower`."""
    for i in range(len(vector) - 1, -1, -1):
        vector[i] /= lower[i, i]
        for j in range(i):
            vector[j] -= vector[i] * lower[i, j]


@leaf
def _amplitude(form: Form, solution: Array, mode: int, column: int) -> complex:
    return complex(solution[column], solution[column + 1] if form.widths[mode] == 2 else 0.0)


@leaf
def _turn(timing: Timing, form: Form, figures: Array, mode: int) -> complex:
    """Return a phased mode's phase at the first time. They share it at the user's zero."""
    if not form.phased[mode]:
        return 1.0 + 0.0j
    angle = figures[PHASE] + 2 * np.pi * figures[mode] * timing.lead
    return complex(np.cos(angle), np.sin(angle))


@leaf
def _add(factor: complex, wave: Array, row: Array) -> None:
    """Add the real part of ``factor * wave``, and then the imaginary part if the row has room for it."""
    length = len(wave)
    for i in range(length):
        row[i] += factor.real * wave[i].real - factor.imag * wave[i].imag
    rest = row[length:]
    for i in range(len(rest)):
        rest[i] += factor.real * wave[i].imag + factor.imag * wave[i].real


@leaf
def _orthogonalise(vectors: Array, row: int, weights: Array, shares: Array) -> float:
    """Weigh a row, take out its `shares` of the first rows, and return its sum of squares before that."""
    vector = vectors[row]
    size = 0.0
    for i in range(len(vector)):
        vector[i] *= weights[i]
        size += vector[i] ** 2
    for earlier in range(len(shares)):
        basis = vectors[earlier]
        share = shares[earlier] = _dot(vector, basis)
        for i in range(len(vector)):
            vector[i] -= share * basis[i]
    return size


@leaf
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@leaf
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@leaf
def _scale(factor: float, vector: Array) -> None:
    for i in range(len(vector)):
        vector[i] *= factor


@leaf
def _clear(matrix: Array) -> None:
    for row in range(len(matrix)):
        for i in range(matrix.shape[1]):
            matrix[row, i] = 0.0
