"""Fitting all the records, a block at a time, and putting their figures in the user's units."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._runtime.arrays import EXACT, Array
from .._runtime.threads import over_blocks, using_workers, workers_in_use
from .._solver.state import Status
from .errors import errors_of
from .fits import Fits, fitted
from .model import Model
from .request import Samples
from .scans import as_complex
from .solve import poisson_weights, solved
from .verdict import SOUND, verdicts

# A block has about so many samples, so that its columns stay in the cache.
BLOCK_SAMPLES = 2**15
# BLAS starts no threads for so few samples, and holding it to one would take a tenth of the time.
TINY_SAMPLES = 64
# Each thread takes so many blocks at a time. Between them Ctrl-C ends all the work.
BLOCKS_IN_A_WAVE = 4
# A fit that ran out of steps has not converged if one more would move it by this many standard errors.
UNFINISHED = 0.1


class Outputs(NamedTuple):
    """Arrays with a first axis of records. `amplitude` has shape (records, channels, k).

    `errors`, shape (records, channels, 4k), has the standard errors in the order of the covariance.
    """

    figures: Array
    amplitude: Array
    errors: Array
    noise_std: Array
    fitted: Array
    status: Array
    verdict: Array


def fit_all(model: Model, samples: Samples, workers: int | None, bar: Any) -> Outputs:
    """Fit every record. Each counts on the progress `bar`, if any."""
    outputs = _gathered(samples, workers, bar, lambda block: _fit_block(model, samples, block))
    return Outputs(*outputs)


def covariances(model: Model, samples: Samples, outputs: Outputs) -> Array:
    """Return the covariance of each channel's frequencies, dampings, moduli and angles."""

    def of_block(block: slice) -> tuple[Array]:
        records, scales, _ = samples.records(block, not model.counts)
        if model.counts:
            records = records._replace(
                root_weights=poisson_weights(records, np.nan_to_num(outputs.fitted[block]))
            )
        figures = np.nan_to_num(outputs.figures[block]) / _units(model)
        fits = fitted(model, model.form_of(range(len(model)), tied=True), records, figures)
        deviations = np.where(
            records.counts > 0, 1 if model.counts else np.sqrt(_variance(fits))[:, None], np.nan
        )
        roots = errors_of(model, fits).roots * (deviations[:, :, None] * _row_units(model, scales))[..., None]
        return (roots @ roots.swapaxes(2, 3),)

    return _gathered(samples, None, None, of_block)[0]


def _gathered(samples: Samples, workers: int | None, bar: Any, task: Callable[[slice], tuple]) -> list[Array]:
    """Return the arrays that a task gives for blocks of records, joined."""
    count = len(samples.values)
    size = max(1, BLOCK_SAMPLES // samples.values[0].size)

    def of_block(start: int, stop: int) -> tuple:
        # An empty record gives NaN and infinities as a matter of course, and gets its status.
        with np.errstate(all="ignore"):
            parts = task(slice(start, stop))
        if bar is not None:
            bar.update(stop - start)
        return parts

    def store(first: int, start: int, stop: int) -> None:
        for whole, part in zip(wholes, of_block(first + start, first + stop), strict=True):
            whole[first + start : first + stop] = part

    if samples.values.size <= TINY_SAMPLES:
        return list(of_block(0, count))
    with using_workers(workers, samples.values.size):
        parts = of_block(0, min(size, count))
        wholes = [np.empty((count, *part.shape[1:]), part.dtype) for part in parts]
        for whole, part in zip(wholes, parts, strict=True):
            whole[:size] = part
        wave = BLOCKS_IN_A_WAVE * workers_in_use() * size
        for first in range(size, count, wave):
            over_blocks(partial(store, first), min(wave, count - first), size)
    return wholes


def _fit_block(model: Model, samples: Samples, block: slice) -> Outputs:
    records, scales, weight_scales = samples.records(block, not model.counts)
    fits = solved(model, records)
    errors = errors_of(model, fits)
    verdict = verdicts(model, fits)
    variance = _variance(fits)
    status = np.where(verdict, Status.UNRELIABLE.value, Status.CONVERGED.value)
    if fits.found.gain.any():
        status[(verdict == SOUND) & (fits.found.gain > np.fmax(UNFINISHED**2 * variance, EXACT**2))] = (
            Status.MAX_ITER
        )
    deviation = np.ones((len(status), 1, 1)) if model.counts else np.sqrt(variance)[:, None, None]
    amplitude = errors.amplitudes if model.tones.any() or not model.real else errors.amplitudes.real
    outputs = Outputs(
        figures=fits.figures * _units(model),
        amplitude=amplitude * scales[:, None, None],
        errors=np.where(errors.norms == 0, 0, errors.norms * _row_units(model, scales) * deviation),
        noise_std=np.sqrt(variance * weight_scales * (1 if model.real else 2)) * scales,
        fitted=as_complex(model, fits.found.fitted) * scales[:, None, None],
        status=status.astype(np.int8),
        verdict=verdict.astype(np.int8),
    )
    if not records.counts.all():
        _mark_empty(outputs, records.counts == 0, np.isinf(samples.values[block]).any(axis=(1, 2)))
    return outputs


def _mark_empty(outputs: Outputs, channels: Array, infinite: Any) -> None:
    """Put NaN in the channels and the records that have no samples."""
    outputs.amplitude[channels] = outputs.fitted[channels] = np.nan
    outputs.errors[channels, outputs.errors.shape[2] // 2 :] = np.nan
    records = channels.all(axis=1)
    outputs.figures[records] = outputs.errors[records] = np.nan
    outputs.status[records] = Status.NO_DATA
    outputs.status[infinite] = Status.DIVERGED
    outputs.verdict[records] = SOUND


def _variance(fits: Fits) -> Array:
    """Return that of a real, weighted sample, as the residual shows it."""
    return fits.misfit / np.where(fits.residual_dof > 0, fits.residual_dof, np.nan)


def _row_units(model: Model, scales: Array) -> Array:
    """Return the factors that take the rows of the roots to the user's units; shape (records, 1, 4k)."""
    count = len(model)
    units = np.ones((len(scales), 1, 4 * count))
    units[:, :, : 2 * count] = 1 / model.unit
    units[:, 0, 2 * count : 3 * count] = scales[:, None]
    return units


def _units(model: Model) -> Array:
    """Return the factors that take the figures to the user's units."""
    return np.array([1 / model.unit] * (2 * len(model)) + [model.unit, 1.0])
