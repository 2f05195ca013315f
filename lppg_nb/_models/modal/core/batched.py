"""Dataclasses whose arrays have a first axis of records. A single record is a batch of one."""

from dataclasses import fields
from typing import Any, ClassVar, Self

import numpy as np

from ...._runtime.arrays import Array


class Batched:
    """Selects and replaces records in every field that is an array, or is itself `Batched`.

    Records are named by rising indices or by a mask. Naming all of them copies nothing.
    """

    # Axes of modes are padded to the widest record, with zeros unless a field is named here.
    padding: ClassVar[dict[str, Any]] = {}

    def __len__(self) -> int:
        raise NotImplementedError

    def __getitem__(self, records: Array) -> Self:
        if records.dtype.kind == "b":
            records = records.nonzero()[0]
        if len(records) == len(self):
            return self
        selected = {}
        for name, value in self._fields().items():
            selected[name] = value[records] if isinstance(value, np.ndarray | Batched) else value
        return type(self)(**selected)

    def updated(self, records: Array, others: Self) -> Self:
        """Return a copy in which the `records` are replaced by the `others`."""
        if len(others) == len(self):
            return others
        if len(others) == 0:
            return self
        merged = self._fields()
        for name, value in merged.items():
            if isinstance(value, Batched):
                merged[name] = value.updated(records, getattr(others, name))
            elif isinstance(value, np.ndarray):
                merged[name] = _merged(value, records, getattr(others, name), self.padding.get(name, 0))
        return type(self)(**merged)

    def _fields(self) -> dict[str, Any]:
        dataclass: Any = self
        return {field.name: getattr(self, field.name) for field in fields(dataclass)}


def _merged(whole: Array, records: Array, part: Array, padding: Any) -> Array:
    shape = tuple(map(max, whole.shape[1:], part.shape[1:]))
    merged = _widened(whole, shape, padding)
    merged[records] = part if part.shape[1:] == shape else _widened(part, shape, padding)
    return merged


def _widened(array: Array, shape: tuple[int, ...], padding: Any) -> Array:
    if array.shape[1:] == shape:
        return array.copy()
    wide = np.full((len(array), *shape), padding, array.dtype)
    wide[tuple(map(slice, array.shape))] = array
    return wide
