"""A stand-in for a plugin whose time axes fail their test, though its lift is sound."""

from .._runtime.arrays import Array
from .base import DENSE_COPIES, HankelOperator, Operand


class WithoutTimeAxes(HankelOperator):
    """Passes every product on to `plugin`, and has no time axes. The plugin itself is not changed."""

    def __init__(self, plugin: HankelOperator) -> None:
        super().__init__(plugin.signal_shape, plugin.matrix_shape)
        self.plugin = plugin
        self.takes_real = plugin.takes_real

    def apply(self, signal: Array) -> Array:
        return self.plugin.apply(signal)

    def adjoint(self, matrix: Array) -> Array:
        return self.plugin.adjoint(matrix)

    def weights(self) -> Array:
        return self.plugin.weights()

    def matmat(self, signal: Operand, right: Operand) -> Array:
        return self.plugin.matmat(signal, right)

    def rmatmat(self, signal: Operand, left: Operand) -> Array:
        return self.plugin.rmatmat(signal, left)

    def adjoint_outer(self, left: Operand, right: Operand) -> Array:
        return self.plugin.adjoint_outer(left, right)

    def compress(self, signal: Operand, left: Operand, right: Operand) -> Array:
        return self.plugin.compress(signal, left, right)

    def adjoint_factored(self, left: Operand, core: Array, right: Operand) -> Array:
        return self.plugin.adjoint_factored(left, core, right)

    def _is_matrix_free(self) -> bool:
        return self.plugin._is_matrix_free()

    def _require_dense(self, remedy: str, copies: float = DENSE_COPIES) -> None:
        self.plugin._require_dense(remedy, copies)
