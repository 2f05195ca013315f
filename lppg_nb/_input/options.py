"""The options of a recovery, checked once before any work."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._methods.cadzow import Cadzow
from .._methods.emac import EMaC
from .._methods.fiht import FIHT
from .._methods.lppg import LPPG
from .._methods.mpg import MPG
from .._methods.pgd import PGD
from .._methods.reweighted import Reweighted
from .._methods.standard_pg import StandardPG
from .._operators import registry
from .._operators.base import HankelOperator
from .._operators.multilevel import Lengths
from .._runtime import arguments
from .._runtime.arrays import Shape
from .._solver.method import Method
from .._solver.monitor import Step
from .._solver.prior import Band
from .band import on_a_grid

MODELS = ("modes", "autoregression", "continuum", "patches", "low-rank")
METHODS: dict[str, type[Method]] = {
    "lppg": LPPG,
    "mpg": MPG,
    "pg": StandardPG,
    "reweighted": Reweighted,
    "fiht": FIHT,
    "pgd": PGD,
    "cadzow": Cadzow,
    "emac": EMaC,
}


@dataclass(frozen=True)
class Options:
    """`method` is None for the default, which `model` may hold to one model.

    `window` is the one that the user chose, by name or through the operator.
    """

    operator: HankelOperator
    rank: int | None
    method: Method | None
    model: str | None
    window: Shape | None
    robust: bool
    undamped: bool
    band: Band | None
    tol: float | None
    max_iter: int | None
    callback: Callable[[Step], object] | None
    progress: bool
    workers: int | None

    @property
    def wants_pure_sum(self) -> bool:
        """Whether the user asks for a sum of modes, and nothing beside it."""
        return self.model == "modes"

    @property
    def chooses_modes(self) -> bool:
        """Whether a table of modes lists what the samples show, and not up to a rank."""
        return self.method is None and self.rank is None

    def require_any_measurement(self) -> None:
        """Refuse a method or an operator that needs the samples to be entries of the signal."""
        if self.model not in (None, "low-rank") or (self.method and not self.method._takes_measurement):
            raise ValueError(
                f"method {self.model or type(self.method).__name__} cannot take a measurement: it needs "
                'entries of the signal. Use "auto", "lppg", "mpg", "pg", "fiht" or a method of your own.'
            )
        if not self.operator.weights().all():
            raise ValueError(
                "operator has entries of weight zero, which its matrix does not hold and a measurement "
                "cannot single out. Leave them out of the signal, or give them a small scale."
            )

    @classmethod
    def checked(
        cls,
        shape: Shape,
        rank: Any,
        *,
        operator: HankelOperator | str | None,
        window: Lengths | None,
        method: Any,
        robust: Any,
        tol: Any,
        max_iter: Any,
        callback: Any,
        progress: Any,
        workers: Any,
        undamped: Any,
        band: Any,
        real: bool,
        channels: Shape = (),
        regridded: bool = False,
    ) -> "Options":
        """Check the arguments of `recover` for a signal of this shape, with these axes of `channels`.

        If labels have `regridded` it, a rank may have been meant for the rows as given, and is cut to fit.
        """
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of one argument, not {callback!r}.")
        named = _method(method)
        resolved = _operator(operator, shape, window, channels)
        model = method.lower() if named is None and method.lower() in MODELS else None
        if model not in (None, "low-rank") and not resolved.time_axes():
            raise ValueError(
                f"method {model!r} needs time axes, and the operator {type(resolved).__name__} has none. "
                'Use method="auto", a window between 1 and the length, or an operator with time_axes.'
            )
        return cls(
            operator=resolved,
            rank=None if rank is None else _rank(rank, resolved, regridded),
            method=named,
            model=model,
            window=None if operator is None and window is None else registry.window_of(resolved),
            robust=arguments.flag("robust", robust),
            undamped=arguments.flag("undamped", undamped),
            band=None if band is None else _band(band, real, named or model, resolved),
            tol=None if tol is None else arguments.number("tol", tol, zero=True),
            max_iter=None if max_iter is None else arguments.integer("max_iter", max_iter),
            callback=callback,
            progress=arguments.flag("progress", progress),
            workers=None if workers is None else arguments.integer("workers", workers),
        )


def _operator(operator: Any, shape: Shape, window: Lengths | None, channels: Shape) -> HankelOperator:
    if not channels:
        return registry.resolve(operator, shape, window)
    if len(channels) == len(shape):
        raise ValueError("channel_axis names every axis of samples. Leave out the axis of time.")
    if window is None and not isinstance(operator, HankelOperator):
        window = [1 if axis in channels else n // 2 + 1 for axis, n in enumerate(shape)]
    elif window is not None and np.size(window) in (1, len(shape) - len(channels)):
        sides = list(np.broadcast_to(np.array(window, object).ravel(), len(shape) - len(channels)))
        window = [1 if axis in channels else sides.pop(0) for axis in range(len(shape))]
    resolved = registry.resolve(operator, shape, window)
    times = {axis for axis, n in enumerate(shape) if axis not in channels and n > 2}
    if set(channels) & set(resolved.time_axes()) or not times <= set(resolved.time_axes()):
        raise ValueError(
            f"channel_axis is {channels}, but the window or operator has time axes {resolved.time_axes()}. "
            "Give a window of 1 on the channel axes alone, or leave out one of the two arguments."
        )
    return resolved


def _band(band: Any, real: bool, method: Method | str | None, operator: HankelOperator) -> Band:
    if method not in (None, "modes", "continuum"):
        name = method if isinstance(method, str) else type(method).__name__
        raise ValueError(
            f"band cannot go with the method {name}, which knows no frequencies. "
            'Use method="auto", or leave out band.'
        )
    if not operator.time_axes():
        raise ValueError(
            f"band needs time axes, and the operator {type(operator).__name__} has none. "
            "Leave out band, or use an operator with time_axes."
        )
    return on_a_grid(band, len(operator.time_axes()), real)


def _method(method: Any) -> Method | None:
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise TypeError(f"method must be a name or a method object such as LPPG(), not {method!r}.")
    if method.lower() in ("auto", *MODELS):
        return None
    if method.lower() not in METHODS:
        raise ValueError(f"method {method!r} is unknown. Choose from auto, {', '.join([*MODELS, *METHODS])}.")
    return METHODS[method.lower()]()


def _rank(rank: Any, operator: HankelOperator, regridded: bool) -> int:
    rank = arguments.integer("rank", rank)
    rows, columns = operator.matrix_shape
    if rank > min(rows, columns) and not regridded:
        raise ValueError(
            f"rank {rank} is impossible for the {rows} x {columns} matrix of these samples and this window. "
            f"Pass at most {min(rows, columns)}, or None to have it chosen."
        )
    return min(int(rank), rows, columns)
