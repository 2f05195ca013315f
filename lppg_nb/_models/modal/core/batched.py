"""Dataclasses whose arrays have a first axis of records. A single record is a batch of one.

A step of the search is written as if for one record, and `where` applies it to those that need it.
"""

from collections.abc import Callable
from itertools import count, islice
from typing import Any, ClassVar, Self

import numpy as np

from ...._runtime.arrays import Array


class Batched:
    """Selects and replaces records, by a mask, in every field that is an array or is itself `Batched`.

    The further arguments of a step are cut down to its records in the same way.
    """

    # Axes of modes are padded to the widest record, with zeros unless a field is named here.
    padding: ClassVar[dict[str, Any]] = {}

    def __len__(self) -> int:
        return len(getattr(self, _names(self)[-1]))

    def __getitem__(self, mask: Array) -> Self:
        return self if np.count_nonzero(mask) == len(mask) else _taken(self, mask.nonzero()[0])

    def where(self, mask: Array, step: Callable[..., Self], *arguments: Any) -> Self:
        """Apply a step to the records of a mask, and leave the others."""
        if (chosen := np.count_nonzero(mask)) in (0, len(mask)):
            return step(self, *arguments) if chosen else self
        some = self[mask]
        return self._updated(mask, step(some, *_cut(arguments, mask)), some)

    def repeated(
        self, mask: Array, step: Callable[..., tuple[Self, Array]], *arguments: Any, rounds: int | None = None
    ) -> Self:
        """Apply a step to the records of a mask, and again to those for which it returns true."""
        set_aside = []
        for _ in islice(count(), rounds):
            if (chosen := np.count_nonzero(mask)) == 0:
                break
            if chosen < len(mask):
                some = self[mask]
                set_aside.append((self, mask, some))
                self, arguments = some, _cut(arguments, mask)
            self, mask = step(self, *arguments)
        for whole, mask, some in reversed(set_aside):
            self = whole._updated(mask, self, some)
        return self

    def replaced(self, mask: Array, others: Self) -> Self:
        """Take the records of a mask from as many `others`."""
        if (chosen := np.count_nonzero(mask)) in (0, len(mask)):
            return others if chosen else self
        return self._updated(mask, others, self)

    def measured(
        self, mask: Array, measure: Callable[..., Array], elsewhere: Array, *arguments: Any
    ) -> Array:
        """Return a measure of the records of a mask, and the entries of `elsewhere` for the others."""
        if (chosen := np.count_nonzero(mask)) in (0, len(mask)):
            return measure(self, *arguments) if chosen else elsewhere
        values = elsewhere.copy()
        values[mask] = measure(self[mask], *_cut(arguments, mask))
        return values

    def passes(self, mask: Array, test: Callable[..., Array], *arguments: Any) -> Array:
        """Return ``mask & test(self)``, testing only the records of the mask."""
        return self.measured(mask, test, mask, *arguments)

    def _updated(self, mask: Array, changed: Self, before: Self) -> Self:
        """Take what has `changed` since `before`. Both hold the records of the mask, or both hold all."""
        if changed is before:
            return self
        merged = {}
        for name in _names(self):
            value, new, old = (getattr(each, name) for each in (self, changed, before))
            if isinstance(value, Batched):
                value = value._updated(mask, new, old)
            elif isinstance(value, np.ndarray) and new is not old:
                part = new[mask] if len(new) == len(mask) else new
                value = _merged(value, mask, part, self.padding.get(name, 0))
            merged[name] = value
        return type(self)(**merged)


def _names(dataclass: Any) -> tuple[str, ...]:
    return dataclass.__match_args__


def _taken(value: Any, records: Array) -> Any:
    if isinstance(value, Batched):
        return type(value)(*(_taken(getattr(value, name), records) for name in _names(value)))
    return value.take(records, axis=0) if isinstance(value, np.ndarray) else value


def _cut(arguments: tuple, mask: Array) -> tuple:
    return tuple(each[mask] if isinstance(each, np.ndarray | Batched) else each for each in arguments)


def _merged(whole: Array, mask: Array, part: Array, padding: Any) -> Array:
    if whole.shape[1:] == part.shape[1:]:
        merged = whole.copy()
    else:
        merged = np.full((len(whole), *map(max, whole.shape[1:], part.shape[1:])), padding, whole.dtype)
        merged[tuple(map(slice, whole.shape))] = whole
        merged[mask] = padding
    merged[:, *map(slice, part.shape[1:])][mask] = part
    return merged
