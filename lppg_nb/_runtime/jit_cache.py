"""The cache of compiled kernels on disk.

numba's own watches only a kernel's file, so after an upgrade it would run the old subroutines of other files.
"""

import hashlib
import sys
from contextlib import suppress
from functools import cache
from numbers import Number
from pathlib import Path
from types import ModuleType
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher

_PACKAGE = __name__.partition(".")[0]


class KernelCache(FunctionCache):
    """Holds a kernel while all that was compiled into it is unchanged. If it fails, the kernel compiles."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Only now has the kernel's module defined all its names.
            self._cache_file._source_stamp = _digest(self._py_func.__module__)
            return super().load_overload(signature, context)
        except Exception:  # A file is cut short, or names a class that has since moved.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # The disk is full.
            super().save_overload(signature, compiled)


@cache
def _digest(name: str) -> str:
    """Return a hash of a module: its file, its constants, and the modules that its kernels may call."""
    module = sys.modules[name]
    digest = hashlib.sha256(
        b"".join(each.read_bytes() for each in sorted(Path(__file__).parent.glob("jit*.py")))
    )
    digest.update(Path(module.__file__ or "").read_bytes())
    for value in vars(module).copy().values():
        if _is_constant(value):
            digest.update(repr(value).encode())
        elif isinstance(value, Dispatcher | ModuleType):
            source = value.__module__ if isinstance(value, Dispatcher) else value.__name__
            if source != name and source.startswith(f"{_PACKAGE}."):
                digest.update(_digest(source).encode())
    return digest.hexdigest()


def _is_constant(value: Any) -> bool:
    return all(map(_is_constant, value)) if isinstance(value, tuple) else isinstance(value, Number)
