"""Compiling a subroutine only as far as a kernel needs in order to link it.

numba optimises each function with all that it calls, and makes machine code of it. A subroutine's own code
is never run, so a deep one would be built in vain at every level above it.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Library(JITCodeLibrary):
    """A numba that lacks these hooks never calls them, and just takes longer."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for linked, own in zip(self._shared_module.functions, self._final_module.functions, strict=True):
            if not own.is_declaration:
                if linked.linkage == Linkage.external:
                    linked.linkage = Linkage.linkonce_odr
                own.linkage = Linkage.available_externally


class LinkOnly(Compiler):
    """The compiler of a function that only other compiled functions call."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
