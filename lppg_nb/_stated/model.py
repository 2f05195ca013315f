"""A stated model in numbers: its times in units near the record's length, and bounds on all its figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import frexp, inf
from typing import Any

import numpy as np
from scipy.ndimage import spline_filter1d

from .._input.arrays import as_numbers
from .._runtime import arguments
from .._runtime.arrays import Array
from .kernel import DELAY, PHASE, Form
from .terms import FREE, Bounds, Mode, Offset, Tone, bounds_of
from .waves import Timing, covers_a_period

# Times are even if they stray by less than this share of a step. A response forgives those that were
# printed to a few digits, since its recursion is itself no more exact.
EVEN = 1e-9
EVEN_FOR_A_RESPONSE = 0.05
# A rate that is left open may reach so many e-folds between the first two times, where it is a lone spike.
# It may grow by so many over the record, far short of overflow.
MOST_DECAY = 20.0
MOST_GROWTH = 50.0
# A decay that outlasts so many periods is an offset, and the sum of its tails has no bound.
MOST_PERIODS = 1e4


@dataclass(frozen=True)
class Model:
    """The modes' `names` and `form`, at a `timing` whose times are the user's over `unit`.

    `stated` has the bounds of each figure as given, and the form those within which it is fitted. `tones`
    marks the modes that have a phase. Modes that are stated alike have the same number among the `kinds`.
    """

    names: tuple[str, ...]
    timing: Timing
    unit: float
    form: Form
    stated: tuple[Bounds, ...]
    tones: Array
    kinds: tuple[int, ...]
    shared: tuple[str, ...]
    real: bool
    counts: bool

    def __len__(self) -> int:
        return len(self.names)

    @property
    def spacing(self) -> float:
        """The usual distance between neighbouring times."""
        if self.timing.step:
            return self.timing.step
        gaps = np.diff(np.unique(self.timing.times))
        return float(min(np.median(gaps), gaps.mean())) if len(gaps) else 1.0

    def is_free(self, figure: int) -> bool:
        return self.stated[figure][0] < self.stated[figure][1]

    def form_of(self, modes: Sequence[int], tied: bool) -> Form:
        """Return the form of some of the modes. The tones share their figures only once they are `tied`."""
        count = len(self)
        widths = np.zeros(count, int)
        phased = self.tones & (tied and "phase" in self.shared)
        unknowns: dict[int, Any] = {}
        for mode in modes:
            widths[mode] = 1 if phased[mode] else self.form.widths[mode]
            shares_damping = tied and "damping" in self.shared and self.tones[mode]
            unknowns |= {mode: mode, count + mode: "damping" if shares_damping else count + mode}
            unknowns |= {DELAY: DELAY} if self.form.excited[mode] else {}
            unknowns |= {PHASE: PHASE} if phased[mode] else {}
        slots = np.full(len(self.stated), -1)
        numbers: dict[Any, int] = {}
        for figure, unknown in unknowns.items():
            if self.is_free(figure):
                slots[figure] = numbers.setdefault(unknown, len(numbers))
        return self.form._replace(widths=widths, phased=phased, slots=slots)

    @classmethod
    def checked(
        cls, modes: Any, times: Array, order: Array, real: bool, noise: Any, shared: Any, **instrument: Any
    ) -> "Model":
        """Check the arguments of `fit_modes`, for times that rise in this `order`."""
        if noise not in ("white", "counts"):
            raise ValueError(f'noise is {noise!r}. Pass "white" or "counts".')
        modes = _checked_modes(modes, len(times))
        tones = np.array([isinstance(mode, Tone) for mode in modes])
        shared = _checked_shared(shared, bool(tones.any()))
        unit = 2.0 ** (frexp(times[order[-1]] - times[order[0]])[1] - 1)  # A power of two changes no digit.
        timing, delay = _timing(times[order], order, unit, **instrument)
        excited = np.array([len(timing.response) > 0 and not isinstance(mode, Offset) for mode in modes])

        envelopes = np.ones((len(modes), len(times)), complex)
        for row, mode in zip(envelopes, modes, strict=True):
            if (envelope := getattr(mode, "envelope", None)) is not None:
                if excited.any():
                    raise ValueError("An envelope cannot go with a response. Leave out one of the two.")
                row[:] = envelope[order]

        frequencies, dampings = map(list, zip(*(mode._bounds() for mode in modes), strict=True))
        if "damping" in shared:
            dampings = _with_one_damping(dampings, tones)
        keys = list(
            zip(frequencies, dampings, tones, excited, map(np.ndarray.tobytes, envelopes), strict=True)
        )
        _refuse_twins(keys)
        stated = (*((low * unit, high * unit) for low, high in frequencies + dampings), delay, FREE)
        lows, highs = _fitted_bounds(stated, timing, excited)
        widths = np.where(tones | (not real), 2, 1)
        return cls(
            names=tuple(mode.name or type(mode).__name__.lower() for mode in modes),
            timing=timing,
            unit=unit,
            form=Form(widths, excited, tones & False, envelopes, np.full(len(stated), -1), lows, highs),
            stated=stated,
            tones=tones,
            kinds=tuple(map(keys.index, keys)),
            shared=shared,
            real=real,
            counts=noise == "counts",
        )


def _checked_modes(modes: Any, length: int) -> list[Mode]:
    listed = list(modes) if np.iterable(modes) else [modes]
    if not listed or not all(isinstance(mode, Mode) for mode in listed):
        raise TypeError(f"modes is {modes!r}. Pass a list of modes, such as [Decay(), Offset()].")
    for mode in listed:
        if (envelope := getattr(mode, "envelope", None)) is not None and len(envelope) != length:
            raise ValueError(f"An envelope has {len(envelope)} values for {length} times. Pass one for each.")
    return listed


def _checked_shared(shared: Any, has_tones: bool) -> tuple[str, ...]:
    listed = tuple(shared) if np.iterable(shared) and not isinstance(shared, str) else (shared,)
    if not all(each in ("phase", "damping") for each in listed):
        raise ValueError(f'shared is {shared!r}. Pass "phase", "damping", or a tuple of both.')
    if listed and not has_tones:
        raise ValueError("shared applies to tones, and modes has none. Leave it out, or use channel_axis.")
    return listed


def _with_one_damping(dampings: list[Bounds], tones: Array) -> list[Bounds]:
    lows, highs = np.array(dampings)[tones].T
    if lows.max() > highs.min():
        raise ValueError(
            'shared has "damping", but no damping lies within the bounds of all the tones. Widen them.'
        )
    return [(lows.max(), highs.min()) if tone else own for own, tone in zip(dampings, tones, strict=True)]


def _refuse_twins(keys: list[tuple]) -> None:
    fixed = [(key[:2], key[3:]) for key in keys if key[0][0] == key[0][1] and key[1][0] == key[1][1]]
    if len(set(fixed)) < len(fixed):
        raise ValueError(
            "modes has the same fixed mode twice, and no samples can tell the two apart. Drop one."
        )


def _timing(
    times: Array, order: Array, unit: float, response: Any, delay: Any, period: Any
) -> tuple[Timing, Bounds]:
    """Return the timing, and the bounds of the delay."""
    elapsed = (times - times[0]) / unit
    step = float(elapsed[-1]) / max(len(times) - 1, 1)
    stray = np.abs(elapsed - step * np.arange(len(times))).max()
    low, high = bounds_of("delay", delay)
    if response is None:
        if period is not None or low or high:
            raise ValueError("delay and period describe a response. Pass response too, or leave them out.")
        return Timing(elapsed, float(times[0]) / unit, step * bool(stray < EVEN * step), np.empty(0), 0.0), (
            0,
            0,
        )

    if not stray < EVEN_FOR_A_RESPONSE * step:
        raise ValueError(
            "response needs even times, with no repeats. Lay the samples on a grid, with NaN gaps."
        )
    pulse = as_numbers("response", response)
    if pulse.shape != times.shape or np.iscomplexobj(pulse) or not 0 < pulse.sum() < inf:
        raise ValueError(
            f"response has shape {pulse.shape}. Pass a real, finite value for each of the {len(times)} "
            "times, with a sum above zero."
        )
    period = 0.0 if period is None else arguments.number("period", period) / unit
    if 0 < period < elapsed[-1]:
        raise ValueError(
            "period is shorter than the times span. Pass it in their units, or cut them to one pulse."
        )
    timing = Timing(elapsed, 0.0, step, pulse, period)
    edges = "grid-wrap" if covers_a_period(timing) else "reflect"
    spline = spline_filter1d(pulse[order] / pulse.sum(), mode=edges)
    return timing._replace(response=spline), (low / unit, high / unit)


def _fitted_bounds(stated: Sequence[Bounds], timing: Timing, excited: Array) -> tuple[Array, Array]:
    """Return the stated bounds, closed where a figure that is left open would overflow or mean nothing."""
    times = timing.times
    span = times[-1] or 1.0
    fastest = MOST_DECAY / (times[times.searchsorted(0, "right")] if times[-1] else span)
    slowest = 1 / (MOST_PERIODS * timing.period) if timing.period else -MOST_GROWTH / span
    rates = [(slowest if each else -MOST_GROWTH / span, fastest) for each in excited.tolist()]
    limits = [FREE] * len(rates) + rates + [(-span, span), FREE]
    lows, highs = [], []
    for (low, high), (least, most) in zip(stated, limits, strict=True):
        if high < least:
            raise ValueError(
                "modes has a rate that grows too fast for these times, or that does not decay before a "
                "period ends; or delay lies beyond the record. Check their signs and units."
            )
        lows.append(max(low, least))
        highs.append(high if high < inf else max(most, low))
    return np.array(lows, float), np.array(highs, float)
