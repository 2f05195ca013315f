"""Checks of scalar and shape arguments, with errors that name the argument."""

from math import isfinite
from numbers import Integral, Real
from typing import Any

import numpy as np

from .arrays import Shape

# Any seed that users would not draw their own masks with: a shared stream would make the
# held-out samples coincide with the observed ones.
PRIVATE_SEED = 0x5C7A_91E4_D03B_68F2


def integer(name: str, value: Any, least: int = 1) -> int:
    """Return `value` as an int of at least `least`."""
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}. Pass a whole number of {least} or more.")
    if int(value) < least:
        raise ValueError(f"{name} is {value}, which is too small. Pass {least} or more.")
    return int(value)


def number(name: str, value: Any, *, zero: bool = False, most: float = np.inf) -> float:
    """Return `value` as a finite positive float; `zero` allows 0 as well."""
    wanted = ("0 or more" if zero else "above 0") + (f" and at most {most:g}" if isfinite(most) else "")
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {value!r}. Pass one that is {wanted}.")
    real = float(value)
    if not isfinite(real) or not 0 <= real <= most or (real == 0 and not zero):
        raise ValueError(f"{name} is {value}, which is out of range. Pass a finite number that is {wanted}.")
    return real


def flag(name: str, value: Any) -> bool:
    """Return `value` as a bool."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def lengths(name: str, value: Any) -> Shape:
    """Return an int or a sequence of them as a tuple of positive ints."""
    entries = tuple(value) if np.iterable(value) and not isinstance(value, str) else (value,)
    if not entries:
        raise ValueError(f"{name} is empty. Pass one length for each axis.")
    return tuple(integer(name, entry) for entry in entries)


def generator(rng: Any) -> np.random.Generator:
    """Return a generator from a seed, a generator or None (the fixed private stream)."""
    try:
        return np.random.default_rng(PRIVATE_SEED if rng is None else rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng cannot be {rng!r}. Pass a non-negative integer seed or a numpy.random.Generator."
        ) from None
