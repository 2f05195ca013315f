"""The block Hankel lift of a two-dimensional signal."""

from .._runtime import arguments
from .._runtime.pickling import public
from .multilevel import Lengths, MultilevelHankel


@public
class BlockHankel2D(MultilevelHankel):
    """A Hankel matrix of Hankel blocks: block (i, j) is the Hankel matrix of row ``i + j`` of the signal.

    Parameters
    ----------
    shape : tuple of int
        The two lengths of the signals.
    window : tuple of int, optional
        Window length on each axis, from 1 to the axis's length n. The default is ``n // 2 + 1``.

    Examples
    --------
    >>> BlockHankel2D((31, 31)).matrix_shape
    (256, 256)
    """

    takes_real = True

    def __init__(self, shape: Lengths, window: Lengths | None = None) -> None:
        shape = arguments.lengths("shape", shape)
        if len(shape) != 2:
            raise ValueError(f"shape is {shape}, but BlockHankel2D takes two axes. Use MultilevelHankel.")
        super().__init__(shape, window)
