"""The picture of a result. This is the only module that imports Matplotlib."""

from typing import Any

import numpy as np

from .._runtime.arrays import Array
from .._solver.state import History
from .modes import Modes

try:
    from matplotlib import pyplot
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError("Result.plot needs Matplotlib. Install lppg_nb with its plot extra.") from error

# Spectra are drawn this many times finer than the record resolves, down to this far below their top.
OVERSAMPLING, RANGE_DB = 4, 80.0


def draw(
    samples: Array,
    observed: Array,
    outliers: Array,
    signal: Array,
    time_axes: tuple[int, ...],
    modes: Modes | None,
    history: History,
) -> Figure:
    """Return a figure with the samples and the estimate, the spectrum, and the convergence."""
    long_axes = [axis for axis, length in enumerate(signal.shape) if length > 1] or [0]
    # Two axes can be shown, and time axes come first.
    shown = sorted(sorted(long_axes, key=lambda axis: axis not in time_axes)[:2])
    layout = (
        [["signal", "signal"], ["spectrum", "steps"]]
        if len(shown) == 1
        else [["samples", "signal"], ["spectrum", "steps"]]
    )
    figure, panels = pyplot.subplot_mosaic(layout, figsize=(10, 7), layout="constrained")  # type: ignore[arg-type]
    if len(shown) == 1:
        _draw_line(panels["signal"], *(array.ravel() for array in (samples, observed, outliers, signal)))
    else:
        _draw_images(panels, samples, observed, outliers, signal, shown)
    _draw_spectrum(
        panels["spectrum"], signal, [axis for axis in shown if axis in time_axes] or shown, time_axes, modes
    )
    _draw_steps(panels["steps"], history)
    return figure


def _draw_line(panel: Any, samples: Array, observed: Array, outliers: Array, signal: Array) -> None:
    time, kept = np.arange(signal.size), observed & ~outliers
    parts = (
        [("", np.real)] if np.isrealobj(signal) else [(", real part", np.real), (", imaginary part", np.imag)]
    )
    for index, (name, part) in enumerate(parts):
        panel.plot(time, part(signal), f"C{index}", linewidth=0.8, label=f"estimate{name}")
        panel.plot(time[kept], part(samples[kept]), f"C{index}.", markersize=4, label=f"samples{name}")
        if outliers.any():
            panel.plot(time[outliers], part(samples[outliers]), "C3x", label=None if index else "outliers")
    panel.set(xlabel="sample", title="Samples and estimate")
    panel.margins(y=0.2)  # Room for the legend.
    panel.legend(ncols=5, fontsize="small", loc="upper right")


def _draw_images(
    panels: Any, samples: Array, observed: Array, outliers: Array, signal: Array, shown: list[int]
) -> None:
    hidden = tuple(axis for axis in range(signal.ndim) if axis not in shown)
    gappy = np.ma.masked_array(samples, ~observed | outliers)
    if signal.size == signal.shape[shown[0]] * signal.shape[shown[1]]:
        images = [array.real.squeeze(hidden) for array in (gappy, signal)]
        what, least = "" if np.isrealobj(signal) else ", real part", images[1].min()
    else:
        images = [abs(array).max(axis=hidden) for array in (gappy, signal)]
        what, least = ", largest magnitude", 0
    for key, title, image in zip(("samples", "signal"), ("Samples", "Estimate"), images, strict=True):
        drawn = panels[key].imshow(
            image, vmin=least, vmax=images[1].max(), aspect="auto", interpolation="nearest"
        )
        panels[key].set(title=title + what, xlabel=f"axis {shown[1]}", ylabel=f"axis {shown[0]}")
    if outliers.any():
        panels["samples"].plot(*np.nonzero(outliers.any(axis=hidden))[::-1], "C3x", markersize=4)
    panels["signal"].figure.colorbar(drawn, ax=panels["signal"])


def _draw_spectrum(
    panel: Any, signal: Array, shown: list[int], time_axes: tuple[int, ...], modes: Modes | None
) -> None:
    axes = sorted({*shown, *time_axes})
    lengths = [signal.shape[axis] * (OVERSAMPLING if axis in shown else 1) for axis in axes]
    spectrum = np.abs(np.fft.fftn(signal / (np.abs(signal).max() or 1), lengths, axes))
    spectrum = np.fft.fftshift(spectrum.max(axis=tuple(set(range(signal.ndim)) - set(shown))))
    level = 20 * np.log10(np.maximum(spectrum / (spectrum.max() or 1), 10 ** (-RANGE_DB / 20)))
    marks = np.empty((0, len(shown)))
    if modes is not None and set(shown) <= set(time_axes):
        marks = modes.frequency.reshape(-1, len(time_axes))[:, [time_axes.index(axis) for axis in shown]]
    if len(shown) == 1:
        frequencies = np.fft.fftshift(np.fft.fftfreq(len(level)))
        panel.plot(frequencies, level, linewidth=0.8)
        panel.plot(marks[:, 0], np.interp(marks[:, 0], frequencies, level), "C3o", fillstyle="none")
        panel.set(xlabel="cycles per sample", ylabel="dB", xlim=(0 if np.isrealobj(signal) else -0.5, 0.5))
    else:
        drawn = panel.imshow(
            level, extent=(-0.5, 0.5, -0.5, 0.5), origin="lower", aspect="auto", vmin=-RANGE_DB / 2
        )
        panel.plot(marks[:, 1], marks[:, 0], "C3o", fillstyle="none")
        panel.set(xlabel=f"cycles per sample, axis {shown[1]}", ylabel=f"cycles per sample, axis {shown[0]}")
        panel.figure.colorbar(drawn, ax=panel, label="dB")
    panel.set_title("Spectrum of the estimate" + (", modes circled" if len(marks) else ""))


def _draw_steps(panel: Any, history: History) -> None:
    steps = np.arange(1, len(history.residual) + 1)
    for name in ("residual", "objective"):
        values = getattr(history, name)
        panel.plot(steps[values > 0], values[values > 0], ".-", markersize=3, linewidth=0.8, label=name)
    panel.set(xlabel="step", title="Convergence, searches included", xlim=(0.5, len(steps) + 1))
    if (history.residual > 0).any() or (history.objective > 0).any():
        panel.set_yscale("log")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.legend(fontsize="small")
