"""Fitting all the records, a block at a time, and putting their figures in the user's units."""

from collections.abc import Callable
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
BLOCK_SAMPLES = 2**14
# Each thread takes so many blocks at a time. Between them Ctrl-C ends all the work.
BLOCKS_IN_A_WAVE = 4
# A fit that ran out of steps has not converged if one more would move it by this many standard errors.
UNFINISHED = 0.1


class Outputs(NamedTuple):
    """Arrays with a first axis of records. Those of amplitudes have shape (records, channels, k)."""

    figures: Array
    figure_std: Array
    amplitude: Array
    amplitude_std: Array
    phase_std: Array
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
        errors = errors_of(model, fits)
        of_figures = np.where(errors.at_bound[:, :, None], np.nan, errors.figures)[:, None, : 2 * len(model)]
        roots = np.zeros((*errors.moduli.shape[:2], 4 * len(model), errors.moduli.shape[3]))
        roots[:, :, : 2 * len(model), : fits.free] = of_figures / model.unit
        roots[:, :, 2 * len(model) :] = np.concatenate(
            [errors.moduli * scales[:, None, None, None], errors.angles], 2
        )
        roots *= np.where(records.counts > 0, _deviation(model, fits)[:, None], np.nan)[:, :, None, None]
        return (roots @ roots.swapaxes(2, 3),)

    return _gathered(samples, None, None, of_block)[0]


def _gathered(samples: Samples, workers: int | None, bar: Any, task: Callable[[slice], tuple]) -> list[Array]:
    """Return the arrays that a task gives for blocks of records, joined."""
    count = len(samples.values)
    size = max(1, BLOCK_SAMPLES // samples.values[0].size)
    wholes: list[Array] = []

    def run(start: int, stop: int) -> None:
        # An empty record gives NaN and infinities as a matter of course, and gets its status.
        with np.errstate(all="ignore"):
            parts = task(slice(start, stop))
        if not wholes:
            wholes.extend(
                parts if stop == count else (np.empty((count, *each.shape[1:]), each.dtype) for each in parts)
            )
        for whole, part in zip(wholes, parts, strict=True):
            whole[start:stop] = part
        if bar is not None:
            bar.update(stop - start)

    with using_workers(workers, samples.values.size):
        run(0, min(size, count))
        wave = BLOCKS_IN_A_WAVE * workers_in_use() * size
        for first in range(size, count, wave):
            over_blocks(
                lambda start, stop, at=first: run(at + start, at + stop), min(wave, count - first), size
            )
    return wholes


def _fit_block(model: Model, samples: Samples, block: slice) -> Outputs:
    records, scales, weight_scales = samples.records(block, not model.counts)
    fits = solved(model, records)
    errors = errors_of(model, fits)
    verdict = verdicts(model, fits)
    deviation = _deviation(model, fits)
    variance = fits.misfit / np.where(fits.residual_dof > 0, fits.residual_dof, np.nan)

    status = np.where(verdict == SOUND, Status.CONVERGED.value, Status.UNRELIABLE.value).astype(np.int8)
    status[(verdict == SOUND) & (fits.gain > np.maximum(UNFINISHED**2 * variance, EXACT**2))] = (
        Status.MAX_ITER
    )
    # Factors of 1, or of NaN for a channel or a record that has no samples.
    channels = np.where(records.counts > 0, 1, np.nan)[:, :, None]
    present = np.fmax.reduce(channels, axis=1)
    if (empty := np.isnan(present[:, 0])).any():
        status[empty] = Status.NO_DATA
        status[np.isinf(samples.values[block]).any(axis=(1, 2))] = Status.DIVERGED
        verdict[empty] = SOUND

    def standard(roots: Array) -> Array:
        return np.sqrt(np.einsum("...i,...i", roots, roots))

    sizes = channels * scales[:, None, None]
    figure_std = np.where(fits.form.slots < 0, 0, standard(errors.figures) * deviation[:, None])
    return Outputs(
        figures=fits.figures * _units(model) * present,
        figure_std=np.where(errors.at_bound, np.nan, figure_std * _units(model) * present),
        amplitude=errors.amplitudes * sizes,
        amplitude_std=standard(errors.moduli) * (sizes * deviation[:, None, None]),
        phase_std=standard(errors.angles) * (channels * deviation[:, None, None]),
        noise_std=np.sqrt(variance * weight_scales * (1 if model.real else 2)) * scales,
        fitted=as_complex(model, fits.found.fitted) * sizes,
        status=status,
        verdict=verdict.astype(np.int8),
    )


def _deviation(model: Model, fits: Fits) -> Array:
    """Return that of a real, weighted sample: known for counts, and otherwise shown by the residual."""
    dof = fits.residual_dof
    return np.ones(len(dof)) if model.counts else np.sqrt(fits.misfit / np.where(dof > 0, dof, np.nan))


def _units(model: Model) -> Array:
    """Return the factors that take the figures to the user's units."""
    return np.array([1 / model.unit] * (2 * len(model)) + [model.unit, 1.0])
