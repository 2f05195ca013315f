"""Fitting a block of records: add the modes one at a time, tie the shared figures, and refine to the end."""

import numpy as np

from .._runtime.arrays import Array
from .fits import Fits, Records, fitted
from .kernel import DELAY, PHASE, Form
from .model import Model
from .scans import best_start

# A fit is refined until a step would move it by less than so many standard errors: between the scans, and
# at the end, where that gives NIST's certified figures to five digits.
ROUGH = 0.3
FINAL = 1e-3
ROUGH_STEPS = 30
FINAL_STEPS = 200
# Counts are weighed by the inverse of their fitted mean, until that moves by so many standard errors.
REWEIGHED = 0.01
MOST_REWEIGHTINGS = 30
# A mean below this many counts, or below zero, is weighed as if it were this.
LEAST_MEAN = 0.01


def solved(model: Model, records: Records) -> Fits:
    """Return the best fits. The weights of counts only say where they were observed."""
    weighed = records
    if model.counts:  # Weights from the counts themselves are biased, but will do for a start.
        weighed = records._replace(root_weights=records.root_weights / np.sqrt(records.samples + 1))
    form = model.form_of(range(len(model)), tied=True)
    figures = _started(model, weighed.strongest())
    if model.counts:
        figures, weighed = _reweighed(
            model, form, records, fitted(model, form, weighed, figures, ROUGH, ROUGH_STEPS)
        )
    fits = fitted(model, form, weighed, figures, FINAL, FINAL_STEPS)
    ordered = _in_order(model, fits.figures)
    if (ordered == fits.figures).all():
        return fits
    again = fitted(model, form, weighed, ordered)
    again.found.gain[:] = fits.found.gain
    return again


def poisson_weights(records: Records, means: Array) -> Array:
    """Return the roots of the weights of counts with these means."""
    return records.root_weights / np.sqrt(np.maximum(means, LEAST_MEAN))


def _started(model: Model, records: Records) -> Array:
    """Return figures near the best ones."""
    count = len(model)
    figures = np.minimum(np.maximum(model.form.lows, 0), model.form.highs)[None].repeat(
        len(records.samples), 0
    )
    delay_is_free = model.form.excited & model.is_free(DELAY)
    scanned = [m for m in range(count) if model.is_free(m) or model.is_free(count + m) or delay_is_free[m]]
    if not scanned and not model.shared:
        return figures
    # A mode with little freedom cannot take another's place, and so goes first.
    scanned.sort(key=lambda mode: [high - low for low, high in model.stated[mode : 2 * count : count]])
    modes = [mode for mode in range(count) if mode not in scanned]
    fits = fitted(model, model.form_of(modes, tied=False), records, figures)
    for mode in scanned:
        figures = best_start(model, fits, mode)
        modes.append(mode)
        if len(scanned) == 1 and not model.shared:
            return figures
        fits = fitted(model, model.form_of(modes, tied=False), records, figures, ROUGH, ROUGH_STEPS)
    figures = fits.figures
    if len({model.kinds[mode] for mode in scanned}) > 1:
        figures = _revisited(model, fits, scanned)
    return _tied(model, fitted(model, fits.form, records, figures)) if model.shared else figures


def _revisited(model: Model, fits: Fits, scanned: list[int]) -> Array:
    """Scan each mode again beside all the others, since it was placed without the later ones."""
    figures, misfit = fits.figures, fits.misfit
    for mode in scanned[:-1]:
        form = model.form_of([other for other in range(len(model)) if other != mode], tied=False)
        starts = best_start(model, fitted(model, form, fits.records, figures), mode)
        trial = fitted(model, fits.form, fits.records, starts, ROUGH, ROUGH_STEPS)
        figures = np.where((trial.misfit < misfit)[:, None], trial.figures, figures)
        misfit = np.fmin(trial.misfit, misfit)
    return figures


def _tied(model: Model, fits: Fits) -> Array:
    """Return the figures with the tones' mean phase, and the strongest one's damping, if shared."""
    figures = fits.figures.copy()
    tones = np.flatnonzero(model.tones)
    columns = (np.cumsum(fits.form.widths) - 2)[tones]
    factors = fits.found.factors
    amplitudes = factors[:, :, fits.linear, columns] + 1j * factors[:, :, fits.linear, columns + 1]
    # The triangle's diagonal leaves out what earlier columns span, so tones that cancel count for little.
    squares = ((amplitudes * factors[:, :, columns, columns]) ** 2).sum(axis=1)
    if "phase" in model.shared:  # Squares have the same phase whatever the sign of a real amplitude.
        at_zero = squares * np.exp(-4j * np.pi * figures[:, tones] * model.timing.lead)
        figures[:, PHASE] = np.angle(at_zero.sum(axis=1)) / 2
    if "damping" in model.shared:
        dampings = len(model) + tones
        strongest = np.abs(squares).argmax(axis=1)
        figures[:, dampings] = figures[np.arange(len(figures)), dampings[strongest]][:, None]
    return figures


def _reweighed(model: Model, form: Form, records: Records, fits: Fits) -> tuple[Array, Records]:
    """Return the figures and the weights of the Poisson maximum, by iteratively reweighted least squares."""
    figures, means = fits.figures, fits.found.fitted
    weighed = records._replace(root_weights=np.empty(means.shape))
    going = np.arange(len(figures))
    for _ in range(MOST_REWEIGHTINGS):
        root_weights = poisson_weights(records.only(going), means)
        weighed.root_weights[going] = root_weights
        fits = fitted(model, form, weighed.only(going), figures[going], REWEIGHED, ROUGH_STEPS)
        figures[going] = fits.figures
        moves = ((fits.found.fitted - means) * root_weights).reshape(len(going), -1)
        moving = np.vecdot(moves, moves) > REWEIGHED**2 * means.shape[1]
        going, means = going[moving], fits.found.fitted[moving]
        if len(going) == 0:
            break
    return figures, weighed


def _in_order(model: Model, figures: Array) -> Array:
    """Return the figures with each free frequency at its lowest alias, and modes stated alike in order."""
    count = len(model)
    figures = figures.copy()
    for mode in range(count):
        # A shared phase, or a complex envelope, tells a frequency from its aliases.
        if model.stated[mode] == (-np.inf, np.inf) and "phase" not in model.shared:
            if step := model.timing.step:
                figures[:, mode] -= np.rint(figures[:, mode] * step) / step
            if model.real and not model.form.envelopes[mode].imag.any():
                figures[:, mode] = np.abs(figures[:, mode])
    for kind in {kind for kind in model.kinds if model.kinds.count(kind) > 1}:
        modes = np.flatnonzero(np.equal(model.kinds, kind))
        order = np.lexsort((figures[:, count + modes], figures[:, modes]))
        for places in (modes, count + modes):
            figures[:, places] = np.take_along_axis(figures[:, places], order, axis=1)
    return figures
