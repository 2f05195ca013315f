"""Jitted products with the design matrix of one record, which is built a block of samples at a time.

The design is real. A function f takes two rows, ``Re f`` and ``-Im f``, so that the real and imaginary parts
of an amplitude a combine them into ``Re(a f)``. The functions are, in order: the modes ``exp(s . t)``; the
trend's powers of ``t[0] / length``; and, for each axis, the modes' derivatives ``t[axis] exp(s . t)``.
"""

import cmath
from typing import Any, NamedTuple

import numpy as np

from ...._runtime import blas
from ...._runtime.arrays import Array
from ...._runtime.jit import kernel, leaf, subroutine

# Samples in one block: wide enough for BLAS, small enough for the cache, and no power of two, whose rows
# would fall on the same cache sets.
BLOCK_SAMPLES = 1000


class Basis(NamedTuple):
    """What kernels need of a `Grid`. `rows_per_channel` is 1 for a real signal and 2 for a complex one."""

    lengths: Array
    digit_axes: Array
    digit_units: Array
    digit_edges: Array
    rows_per_channel: int
    regular: bool


class Record(NamedTuple):
    """What kernels need of a `SampleSet`: of a whole batch, or of one record without the first axis."""

    length: Any
    times: Array
    digits: Array
    root_weights: Array
    recursion: Array
    group_ends: Array
    whitened: Array
    rate_bounds: Array


@subroutine
def record_at(batch: Record, index: int) -> Record:
    """Return one record of a batch."""
    return Record(
        batch.length[index],
        batch.times[index],
        batch.digits[index],
        batch.root_weights[index],
        batch.recursion[index],
        batch.group_ends[index],
        batch.whitened[index],
        batch.rate_bounds[index],
    )


@leaf
def oscillates(basis: Basis, exponent: Array) -> bool:
    """Say whether a mode has a phase. In a real signal, one at frequency zero or at Nyquist's has none."""
    if basis.rows_per_channel == 2:
        return True
    for axis in range(len(exponent)):
        frequency = exponent[axis].imag
        if frequency != 0 and not (basis.regular and frequency % np.pi == 0):
            return True
    return False


@subroutine
def exponential_tables(basis: Basis, exponents: Array) -> Array:
    """Return a row for each mode: the powers of its pole that each digit of time can select."""
    tables = np.empty((len(exponents), basis.digit_edges[-1]), np.complex128)
    for mode in range(len(exponents)):
        is_real = not oscillates(basis, exponents[mode])
        for digit in range(len(basis.digit_axes)):
            pole = cmath.exp(exponents[mode, basis.digit_axes[digit]] * basis.digit_units[digit])
            if is_real:  # Rounding must not give a mode at Nyquist's frequency an imaginary part.
                pole = complex(pole.real, 0.0)
            power = 1.0 + 0.0j
            for entry in range(basis.digit_edges[digit], basis.digit_edges[digit + 1]):
                tables[mode, entry] = power
                power *= pole
    return tables


@leaf
def _fill_block(
    basis: Basis,
    record: Record,
    tables: Array,
    trend_terms: int,
    channel: int,
    start: int,
    design: Array,
    predictions: Array,
) -> int:
    """Fill the whitened design of a channel's samples from `start` on, and return how many it holds.

    The derivatives are included if `design` has rows for them. `predictions` carries each row's wander from
    one block to the next.
    """
    modes = len(tables)
    width = min(design.shape[1], record.length - start)
    root_weights = record.root_weights[channel, start:]
    for mode in range(modes):
        table = tables[mode]
        real = design[2 * mode]
        imag = design[2 * mode + 1]
        entries = record.digits[0, start:]
        for i in range(width):
            value = table[entries[i]]
            real[i] = root_weights[i] * value.real
            imag[i] = -root_weights[i] * value.imag
        for digit in range(1, len(record.digits)):
            entries = record.digits[digit, start:]
            for i in range(width):
                value = complex(real[i], -imag[i]) * table[entries[i]]
                real[i] = value.real
                imag[i] = -value.imag

    times = record.times[0, start:]
    for row in range(2 * modes, 2 * (modes + trend_terms), 2):
        for i in range(width):
            design[row, i] = (
                root_weights[i] if row == 2 * modes else design[row - 2, i] * times[i] / basis.lengths[0]
            )
            design[row + 1, i] = 0.0

    for derivative in range(len(design) - 2 * (modes + trend_terms)):
        times = record.times[derivative // (2 * modes), start:]
        source = design[derivative % (2 * modes)]
        target = design[2 * (modes + trend_terms) + derivative]
        for i in range(width):
            target[i] = times[i] * source[i]

    if record.recursion.size:
        carry = record.recursion[channel, 0, start:]
        update = record.recursion[channel, 1, start:]
        for row in range(len(design)):
            predictions[row] = subtract_predictions(
                root_weights, carry, update, design[row, :width], predictions[row]
            )
    return width


@leaf
def subtract_predictions(
    root_weights: Array, carry: Array, update: Array, values: Array, prediction: float
) -> float:
    """Turn weighted values into a Kalman filter's innovations. Return its prediction of the next value."""
    for i in range(len(values)):
        value = values[i]
        values[i] -= root_weights[i] * prediction
        prediction = carry[i] * prediction + update[i] * value
    return prediction


@subroutine
def moments(
    basis: Basis, record: Record, tables: Array, trend_terms: int, first: int, targets: Array, size: int
) -> tuple[Array, Array]:
    """Return the Gram matrix of the design's first `size` rows, and their products with the `targets`.

    Both are for the group of channels that starts at `first`. The Gram matrix is whole, and the products
    have a row for each channel.
    """
    targets = targets[basis.rows_per_channel * first : basis.rows_per_channel * record.group_ends[first]]
    gram = np.zeros((size, size))
    products = np.zeros((len(targets), size))
    design = np.empty((size, min(record.length, BLOCK_SAMPLES)))
    predictions = np.zeros(size)
    for start in range(0, record.length, BLOCK_SAMPLES):
        width = _fill_block(basis, record, tables, trend_terms, first, start, design, predictions)
        blas.add_gram(1.0, design[:, :width], gram)
        blas.add_row_products(targets[:, start : start + width], design[:, :width], products)
    mirror_lower(gram)
    if basis.rows_per_channel == 1:
        return gram, products

    # Im(a f) = Re(-1j a f), so the imaginary parts add the same sums with each pair of rows rotated.
    for i in range(0, size, 2):
        for j in range(0, size, 2):
            same = gram[i, j] + gram[i + 1, j + 1]
            crossed = gram[i, j + 1] - gram[i + 1, j]
            gram[i, j] = gram[i + 1, j + 1] = same
            gram[i, j + 1] = crossed
            gram[i + 1, j] = -crossed
    for channel in range(len(targets) // 2):
        real = products[2 * channel]
        imag = products[2 * channel + 1]
        for j in range(0, size, 2):
            products[channel, j] = real[j] - imag[j + 1]
            products[channel, j + 1] = real[j + 1] + imag[j]
    return gram, products[: len(targets) // 2]


@subroutine
def subtract_model(
    basis: Basis,
    record: Record,
    tables: Array,
    trend_terms: int,
    first: int,
    amplitudes: Array,
    residual: Array,
) -> float:
    """Fill a group's rows of `residual` with what its `amplitudes` leave. Return their sum of squares."""
    channels, size = amplitudes.shape
    coefficients = np.empty((basis.rows_per_channel * channels, size))
    for channel in range(channels):
        row = basis.rows_per_channel * channel
        for j in range(0, size, 2):
            real = amplitudes[channel, j]
            imag = amplitudes[channel, j + 1]
            coefficients[row, j] = real
            coefficients[row, j + 1] = imag
            if basis.rows_per_channel == 2:
                coefficients[row + 1, j] = imag
                coefficients[row + 1, j + 1] = -real

    samples = record.whitened[basis.rows_per_channel * first : basis.rows_per_channel * (first + channels)]
    residual = residual[basis.rows_per_channel * first : basis.rows_per_channel * (first + channels)]
    for row in range(len(residual)):
        for i in range(residual.shape[1]):
            residual[row, i] = samples[row, i]
    design = np.empty((size, min(record.length, BLOCK_SAMPLES)))
    predictions = np.zeros(size)
    for start in range(0, record.length, BLOCK_SAMPLES):
        width = _fill_block(basis, record, tables, trend_terms, first, start, design, predictions)
        blas.add_product(-1.0, coefficients, design[:, :width], residual[:, start : start + width])

    misfit = 0.0
    for row in range(len(residual)):
        for i in range(record.length):
            misfit += residual[row, i] ** 2
    return misfit


@leaf
def mirror_lower(matrix: Array) -> None:
    """Copy the lower triangle to the upper."""
    for i in range(len(matrix)):
        for j in range(i):
            matrix[j, i] = matrix[i, j]


@kernel
def fill_design(basis: Basis, record: Record, exponents: Array, start: int, design: Array) -> None:
    """Fill `design` with the modes and their derivatives at a record's first channel, from a sample on."""
    _fill_block(
        basis, record, exponential_tables(basis, exponents), 0, 0, start, design, np.zeros(len(design))
    )
