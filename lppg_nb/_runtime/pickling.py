"""The stored form of the public classes: a public name, a format number, and plain values.

Nothing private is named in a pickle, so modules can move. `lppg_nb._legacy` reads the older formats.
"""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any, TypeAlias, TypeVar

Class = TypeVar("Class", bound=type)
Values: TypeAlias = dict[str, Any]

FORMAT = 5
# For each older format, what restates an object's values in the next one.
MIGRATIONS: dict[int, Callable[[Any, Any], Values]] = {}


def public(cls: Class) -> Class:
    """Give a class the name under which users import it, which is the one that pickle writes."""
    cls.__module__ = "lppg_nb"
    return cls


class Stored:
    """Pickles what `_values` returns: by default a dataclass's fields, and so none of its caches."""

    __slots__ = ()

    def _values(self) -> Values:
        assert is_dataclass(self)
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _restore(self, values: Values) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def __getstate__(self) -> tuple[int, Values]:
        return FORMAT, self._values()

    def __setstate__(self, state: Any) -> None:
        numbered = isinstance(state, tuple) and isinstance(state[0], int)
        number, values = state if numbered else (1, state)
        if number > FORMAT:
            raise ValueError(
                f"This {type(self).__name__} was pickled in format {number}, by a later lppg_nb than this "
                f"one, which reads up to format {FORMAT}. Upgrade lppg_nb."
            )
        for older in range(number, FORMAT):
            values = MIGRATIONS[older](self, values)
        self._restore(values)
