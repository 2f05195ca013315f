"""From what a user passes as `operator` to an operator that is known to meet the contract."""

import weakref
from collections.abc import Callable
from importlib.metadata import entry_points
from math import prod
from typing import TypeAlias

from .._runtime import memory
from .._runtime.arrays import Shape
from .._runtime.notices import warn
from . import contract
from .base import DENSE_COPIES, HankelOperator
from .block2d import BlockHankel2D
from .hankel1d import Hankel1D
from .multilevel import Lengths, MultilevelHankel
from .timeless import WithoutTimeAxes

Factory: TypeAlias = Callable[..., HankelOperator]

ENTRY_POINT_GROUP = "lppg_nb.operators"
# A matrix-free plugin is probed against its dense matrix only up to this many entries (a fifth of a second).
MOST_PROBED_ENTRIES = 2**20

_BUILT_IN: dict[str, Factory] = {
    "hankel1d": Hankel1D,
    "block_hankel2d": BlockHankel2D,
    "multilevel_hankel": MultilevelHankel,
}
_registered: dict[str, Factory] = {}
# Keyed by identity, since a plugin need not be hashable.
_probed: weakref.WeakValueDictionary[int, HankelOperator] = weakref.WeakValueDictionary()
_false_time_axes: weakref.WeakValueDictionary[int, HankelOperator] = weakref.WeakValueDictionary()


def register_operator(name: str, factory: Factory) -> None:
    """Make an operator available by name, as in ``recover(samples, operator=name)``.

    An installed distribution can do the same through the entry-point group ``lppg_nb.operators``.

    Parameters
    ----------
    name : str
        Replaces an earlier registration or entry point of that name. The built-in names
        ``"hankel1d"``, ``"block_hankel2d"`` and ``"multilevel_hankel"`` cannot be replaced.
    factory : callable
        Called as ``factory(shape, window=window)``, with `window` None unless the user gave one.
        It returns a `HankelOperator`.
    """
    if not isinstance(name, str) or not name:
        raise TypeError(f"name must be a non-empty string, not {name!r}.")
    if name in _BUILT_IN:
        raise ValueError(f"name {name!r} belongs to a built-in operator. Choose another.")
    if not callable(factory):
        raise TypeError(f"factory must be callable as factory(shape, window=window), not {factory!r}.")
    _registered[name] = factory


def built_in(shape: Shape, window: Lengths | None = None) -> MultilevelHankel:
    """Return the built-in operator for signals of this shape."""
    return {1: Hankel1D, 2: BlockHankel2D}.get(len(shape), MultilevelHankel)(shape, window)


def is_built_in(operator: HankelOperator) -> bool:
    """Say whether an operator is one of ours, and not a subclass that may behave differently."""
    return type(operator) in _BUILT_IN.values()


def window_of(operator: HankelOperator) -> Shape | None:
    """Return the window of an operator that has one."""
    if isinstance(operator, WithoutTimeAxes):
        operator = operator.plugin
    return operator.window if isinstance(operator, MultilevelHankel) else None


def resolve(operator: HankelOperator | str | None, shape: Shape, window: Lengths | None) -> HankelOperator:
    """Return the operator that the arguments describe, probing a plugin the first time that it is used."""
    if operator is None:
        return built_in(shape, window)
    if isinstance(operator, str):
        name = operator
        operator = _factory(operator)(shape, window=window)
        if not isinstance(operator, HankelOperator):
            raise TypeError(f"operator {name!r}: its factory must return a HankelOperator, not {operator!r}.")
    elif not isinstance(operator, HankelOperator):
        raise TypeError(f"operator must be a HankelOperator instance or a registered name, not {operator!r}.")
    elif window is not None:
        raise ValueError("window cannot be given beside an operator object. Build the operator with it.")
    _probe_once(operator)
    if operator.signal_shape != shape:
        raise ValueError(
            f"operator takes signals of shape {operator.signal_shape}, but samples has shape {shape}. "
            "Build the operator for the whole signal, with NaN in the gaps."
        )
    if _has_false_time_axes(operator):
        warn(
            f"operator {type(operator).__name__} has time_axes {tuple(operator.time_axes())}, but one damped "
            "exponential along them does not lift to rank 1. It is used as an operator without time axes, "
            "which has no modes. Return () from time_axes to silence this warning."
        )
        return WithoutTimeAxes(operator)
    return operator


def _has_false_time_axes(operator: HankelOperator) -> bool:
    if (parts := operator._parts()) is None:
        return _false_time_axes.get(id(operator)) is operator
    return any(map(_has_false_time_axes, parts)) and bool(operator.time_axes())


def _factory(name: str) -> Factory:
    known = _BUILT_IN | _registered
    if name in known:
        return known[name]
    # Entry points load only when asked for, so a broken one harms nobody else.
    installed = entry_points(group=ENTRY_POINT_GROUP)
    if name not in installed.names:
        names = ", ".join(sorted({*known, *installed.names}))
        raise ValueError(f"operator {name!r} is unknown. Choose from {names}, or call register_operator.")
    try:
        return installed[name].load()
    except Exception as error:
        raise ValueError(
            f"operator {name!r} failed to load from {installed[name].value}: {error!r}. "
            "Repair or reinstall the package that provides it."
        ) from error


def _probe_once(operator: HankelOperator) -> None:
    if (parts := operator._parts()) is not None:
        for part in parts:
            _probe_once(part)
    elif _probed.get(id(operator)) is not operator:
        _probe(operator)
        axes = tuple(operator.time_axes())
        if axes and not contract.lifts_to_rank_one(operator, axes):
            _false_time_axes[id(operator)] = operator
        _probed[id(operator)] = operator


def _probe(operator: HankelOperator) -> None:
    try:
        contract.check_declarations(operator)
        entries = prod(operator.matrix_shape)
        dense = entries <= MOST_PROBED_ENTRIES and memory.fits(DENSE_COPIES * entries)
        checks = contract.LIFT_CHECKS
        if not operator._is_matrix_free():
            operator._require_dense("Override matmat, rmatmat and adjoint_outer, or use a shorter window.")
        elif not dense:
            checks = (contract.check_matrix_free, contract.check_real)
        for check in checks:
            check(operator)
    except AssertionError as error:
        raise ValueError(
            f"operator breaks the contract. {error} lppg_nb.testing.check_operator repeats this test."
        ) from None
