"""Values that are worked out once, and kept on the object that they belong to.

Nothing here takes a lock. Before Python 3.12, `functools.cached_property` has one for all instances, on which
threads queue, and on which a child hangs if it was forked while another thread held it.
"""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

T = TypeVar("T")

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        """A property that is worked out on first use."""

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            return instance.__dict__.setdefault(self.attrname, self.func(instance))


def remembered(function: Callable[[Any], T]) -> Callable[[Any], T]:
    """Make a function of one frozen object work its value out on first use."""
    key = f"remembered {function.__name__}"

    @functools.wraps(function)
    def recall(owner: Any) -> T:
        memory = owner.__dict__
        if key not in memory:
            memory[key] = function(owner)
        return memory[key]

    return recall
