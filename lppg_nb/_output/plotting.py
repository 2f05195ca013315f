"""The picture of a result. This is the only module that imports Matplotlib."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.dates import ConciseDateFormatter
from scipy.ndimage import uniform_filter1d

from .._runtime.arrays import Array, Shape, squared_reach
from .._solver.state import History
from .modes import Modes

try:
    from matplotlib import pyplot
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError("plot needs Matplotlib. Install lppg_nb with its plot extra.") from error

# Spectra are drawn this many times finer than the record resolves, down to this far below their top.
OVERSAMPLING = 4
RANGE_DB = 80.0
# Beyond this many entries, single samples merge on the page, and a close-up of this length is added.
CLOSE_UP = 400
# Gaps could vanish in the overview of a long record, so a strip of this share of its height marks them.
STRIP_HEIGHT = 0.04
# More channels than this are shown as an image.
MOST_PANELS = 8
# Uneven times are rounded to a grid for their spectrum, and those beyond so many of its points are left out.
MOST_SPECTRUM = 2**22


@dataclass(frozen=True)
class Picture:
    """A result on its whole grid. Each axis has its spacing in `steps`, and its times in `ticks`."""

    samples: Array
    observed: Array
    outliers: Array
    signal: Array
    reading_std: Array | None
    time_axes: tuple[int, ...]
    steps: Array
    ticks: list[Array]

    def channel(self, axis: int, index: int) -> "Picture":
        """Return the picture of one line along an axis."""
        arrays = {
            name: getattr(self, name) for name in ("samples", "observed", "outliers", "signal", "reading_std")
        }
        lines: dict[str, Any] = {
            name: np.moveaxis(array, axis, 0).reshape(array.shape[axis], -1)[:, index]
            for name, array in arrays.items()
            if array is not None
        }
        return replace(self, **lines)

    def unit(self, axis: int) -> str:
        return "sample" if self.steps[axis] == 1 else "unit of time"

    def label(self, axis: int) -> str:
        """Return the title of an axis; none for dates, which explain themselves."""
        name = "" if self.ticks[axis].dtype.kind == "M" else "sample" if self.steps[axis] == 1 else "time"
        return (
            name
            if self.signal.squeeze().ndim < 2
            else f"{name if axis in self.time_axes else 'channel'}, axis {axis}"
        )


def line_axis(shape: Shape, time_axes: Shape) -> int | None:
    """Return the axis along which a signal is drawn as a few lines, or None if it needs an image."""
    long_axes = [axis for axis in time_axes or range(len(shape)) if shape[axis] > 1] or [0]
    return (
        long_axes[0] if len(long_axes) == 1 and np.prod(shape) <= MOST_PANELS * shape[long_axes[0]] else None
    )


def draw(picture: Picture, modes: Modes | None, history: History) -> Figure:
    """Return a figure with the samples and the estimate, the spectrum, and the convergence."""
    signal = picture.signal
    time_axes = picture.time_axes
    long_axes = [axis for axis, length in enumerate(signal.shape) if length > 1] or [0]
    # Two axes can be shown, and time axes come first.
    shown = sorted(sorted(long_axes, key=lambda axis: axis not in time_axes)[:2])
    rows: Any = [["samples", "signal"]]
    if (along := line_axis(signal.shape, time_axes)) is not None:
        count = signal.size // signal.shape[along]
        rows = [[index] * 2 for index in range(count)]
        if signal.shape[along] > CLOSE_UP:
            rows.append(["close"] * 2)
    rows.append(["spectrum", "steps"])
    size = (10, min(3 * len(rows) + 1, 1.5 * len(rows) + 6))
    figure, panels = pyplot.subplot_mosaic(rows, figsize=size, layout="constrained")
    if along is None:
        _draw_images(panels, picture, shown)
    else:
        _draw_channels(panels, [picture.channel(along, index) for index in range(count)], along)
    _draw_spectrum(panels["spectrum"], picture, [axis for axis in shown if axis in time_axes] or shown, modes)
    _draw_steps(panels["steps"], history)
    return figure


def draw_fit(times: Array, samples: Array, fitted: Array, counts: bool) -> Figure:
    """Return a figure of a record's channels, shape (channels, m), with their fit and what it leaves."""
    figure, (top, bottom) = pyplot.subplots(2, sharex=True, height_ratios=(3, 1), layout="constrained")
    observed = np.isfinite(samples)
    samples, shown = (np.where(observed, each, 0) for each in (samples, fitted))
    if np.isrealobj(samples):
        seen = observed.any(axis=0)
        along, data, model = times[seen], samples.sum(axis=0)[seen], shown.sum(axis=0)[seen]
        top.set(ylabel="counts" if counts else "value", yscale="symlog" if counts else "linear")
        bottom.set(xlabel="time")
    else:
        channel = np.linalg.norm(samples, axis=1).argmax()
        along, data, model = _turned_spectra(times, samples[channel], shown[channel])
        top.set(ylabel="spectrum, real part")
        bottom.set(xlabel="cycles per unit of time")
    style = "." if np.isrealobj(samples) else "-"
    top.plot(along, data, style, color="0.6", label="samples")
    top.plot(along, model, label="fit")
    top.legend()
    bottom.axhline(0, color="0.8")
    bottom.plot(along, (data - model) / (np.sqrt(np.maximum(model, 1)) if counts else 1), style)
    bottom.set(ylabel="residual / noise" if counts else "residual")
    return figure


def _turned_spectra(times: Array, samples: Array, fitted: Array) -> tuple[Array, Array, Array]:
    """Return frequencies, and the real parts of both spectra, in the phase of the fit's tallest peak."""
    gaps = np.diff(np.unique(times))
    step = np.median(gaps) if len(gaps) else 1.0
    places = np.rint((times - times[0]) / step * OVERSAMPLING).astype(int)
    places = places[places < MOST_SPECTRUM]
    gridded = np.zeros((2, max(OVERSAMPLING * 2 * (places[-1] // OVERSAMPLING + 1), 2)), complex)
    np.add.at(gridded.T, places, np.transpose([samples, fitted])[: len(places)])
    frequencies = np.fft.fftshift(np.fft.fftfreq(gridded.shape[1], step / OVERSAMPLING))
    shown = np.abs(frequencies) <= 1 / (2 * step)
    spectra = np.fft.fftshift(np.fft.fft(gridded), axes=1)[:, shown]
    if 0 < times[0] < times[-1] - times[0]:  # After a dead time, the lines are in phase at time 0.
        spectra *= np.exp(-2j * np.pi * frequencies[shown] * times[0])
    spectra *= np.exp(-1j * np.angle(spectra[1, np.abs(spectra[1]).argmax()]))
    return frequencies[shown], spectra[0].real, spectra[1].real


def _draw_channels(panels: Any, lines: list[Picture], axis: int) -> None:
    for index, line in enumerate(lines):
        _draw_line(panels[index], line, axis, slice(None))
        panels[index].set_ylabel(f"channel {index}" if len(lines) > 1 else "")
        panels[index].margins(y=0.2)  # Room for the legend.
    panels[0].set_title("Samples and estimate" + ", real part" * np.iscomplexobj(lines[0].signal))
    panels[0].legend(ncols=5, fontsize="small", loc="upper right")
    if "close" not in panels:
        return
    ticks = lines[0].ticks[axis]
    interests = []
    for index, line in enumerate(lines):
        gaps = ~(line.observed | line.outliers) & line.observed.any()
        strip = {"transform": panels[index].get_xaxis_transform()}
        panels[index].fill_between(ticks, 0, STRIP_HEIGHT, where=gaps, color="C1", linewidth=0, **strip)
        # The close-up shows where the record has most of both samples and gaps, or its outliers.
        missing, spoilt = (uniform_filter1d(1.0 * each, CLOSE_UP) for each in (gaps, line.outliers))
        interests.append((missing * (1 - missing) + (spoilt * CLOSE_UP > 0.5)).round(2))
    index, centre = divmod(int(np.argmax(interests)), len(ticks))
    start = min(max(centre - CLOSE_UP // 2, 0), len(ticks) - CLOSE_UP)
    _draw_line(panels["close"], lines[index], axis, slice(start, start + CLOSE_UP))
    panels["close"].set_title("Close-up of the grey part")
    panels[index].axvspan(ticks[start], ticks[start + CLOSE_UP - 1], color="0.85", zorder=0)


def _draw_line(panel: Any, picture: Picture, axis: int, part: slice) -> None:
    arrays = (picture.samples.real, picture.signal.real, picture.observed, picture.outliers)
    samples, signal, observed, outliers = (each[part] for each in arrays)
    time = picture.ticks[axis][part]
    gaps = ~(observed | outliers)
    size = 4 if len(time) <= CLOSE_UP else 1
    panel.plot(time, signal, color="0.7", linewidth=0.6, label="estimate")
    if observed.any():  # Through a measurement, no entry is a sample or a gap.
        panel.plot(time[observed], samples[observed], "C0.", markersize=size, label="samples")
    if gaps.any() and picture.observed.any():
        panel.plot(time[gaps], signal[gaps], "C1.", markersize=size, label="filled gaps")
    if picture.reading_std is not None and not observed.all():
        # The real part has half the variance of a complex reading.
        reach = picture.reading_std[part] * np.sqrt(
            squared_reach(True) / (1 + np.iscomplexobj(picture.signal))
        )
        band = {"color": "C1", "alpha": 0.3, "linewidth": 0, "label": "95% interval"}
        panel.fill_between(time, signal - reach, signal + reach, **band)
    if outliers.any():
        panel.plot(time[outliers], samples[outliers], "C3x", label="outliers")
    if time.dtype.kind == "M":
        panel.xaxis.set_major_formatter(ConciseDateFormatter(panel.xaxis.get_major_locator()))
    panel.set_xlabel(picture.label(axis))


def _draw_images(panels: Any, picture: Picture, shown: list[int]) -> None:
    signal = np.ma.masked_invalid(picture.signal)
    outliers = picture.outliers
    hidden = tuple(axis for axis in range(signal.ndim) if axis not in shown)
    gappy = np.ma.masked_array(picture.samples, ~picture.observed)
    if signal.size == signal.shape[shown[0]] * signal.shape[shown[1]]:
        images = [array.real.squeeze(hidden) for array in (gappy, signal)]
        what = "" if np.isrealobj(signal) else ", real part"
        least = images[1].min()
    else:
        images = [abs(array).max(axis=hidden) for array in (gappy, signal)]
        what = ", largest magnitude"
        least = 0
    down, across = (picture.ticks[axis] for axis in shown)
    for key, title, image in zip(("samples", "signal"), ("Samples", "Estimate"), images, strict=True):
        drawn = panels[key].pcolormesh(across, down, image, vmin=least, vmax=images[1].max(), rasterized=True)
        panels[key].set(title=title + what, xlabel=picture.label(shown[1]), ylabel=picture.label(shown[0]))
        panels[key].invert_yaxis()
    if outliers.any():
        rows, columns = np.nonzero(outliers.any(axis=hidden))
        panels["samples"].plot(across[columns], down[rows], "C3x", markersize=4)
    panels["signal"].figure.colorbar(drawn, ax=panels["signal"])


def _draw_spectrum(panel: Any, picture: Picture, shown: list[int], modes: Modes | None) -> None:
    signal = np.nan_to_num(picture.signal)
    time_axes = picture.time_axes
    axes = sorted({*shown, *time_axes})
    if np.isrealobj(signal):  # The side lobes of a level would bury the lines.
        signal = signal - signal.mean(axis=tuple(axes), keepdims=True)
    lengths = [signal.shape[axis] * (OVERSAMPLING if axis in shown else 1) for axis in axes]
    spectrum = np.abs(np.fft.fftn(signal / (np.abs(signal).max() or 1), lengths, axes))
    spectrum = np.fft.fftshift(spectrum.max(axis=tuple(set(range(signal.ndim)) - set(shown))))
    level = 20 * np.log10(np.maximum(spectrum / (spectrum.max() or 1), 10 ** (-RANGE_DB / 20)))
    marks = np.empty((0, len(shown)))
    tops = 0.5 / picture.steps[shown]
    labels = [f"cycles per {picture.unit(axis)}" + f", axis {axis}" * (len(shown) > 1) for axis in shown]
    if modes is not None and set(shown) <= set(time_axes):
        marks = modes.frequency.reshape(-1, len(time_axes))[:, [time_axes.index(axis) for axis in shown]]
    if len(shown) == 1:
        frequencies = 2 * tops[0] * np.fft.fftshift(np.fft.fftfreq(len(level)))
        panel.plot(frequencies, level, linewidth=0.8)
        panel.plot(marks[:, 0], np.interp(marks[:, 0], frequencies, level), "C3o", fillstyle="none")
        panel.set(xlabel=labels[0], ylabel="dB", xlim=(0 if np.isrealobj(signal) else -tops[0], tops[0]))
    else:
        extent = (-tops[1], tops[1], -tops[0], tops[0])
        drawn = panel.imshow(level, extent=extent, origin="lower", aspect="auto", vmin=-RANGE_DB / 2)
        panel.plot(marks[:, 1], marks[:, 0], "C3o", fillstyle="none")
        panel.set(xlabel=labels[1], ylabel=labels[0])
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
