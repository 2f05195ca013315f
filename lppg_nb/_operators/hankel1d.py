"""The Hankel lift of a one-dimensional signal."""

from .._runtime import arguments
from .._runtime.pickling import public
from .multilevel import Lengths, MultilevelHankel


@public
class Hankel1D(MultilevelHankel):
    """The Hankel matrix ``H[i, j] = signal[i + j]``, of shape (window, n + 1 - window).

    Parameters
    ----------
    n : int
        Length of the signals.
    window : int, optional
        Number of rows, from 1 to `n`. The default is ``n // 2 + 1``.

    Examples
    --------
    >>> Hankel1D(4, window=2).apply([1.0, 2.0, 3.0, 4.0])
    array([[1., 2., 3.],
           [2., 3., 4.]])
    """

    takes_real = True

    def __init__(self, n: Lengths, window: Lengths | None = None) -> None:
        shape = arguments.lengths("n", n)
        if len(shape) != 1:
            raise ValueError(f"n is {shape}, but Hankel1D takes one axis. Use MultilevelHankel for more.")
        super().__init__(shape, window)
