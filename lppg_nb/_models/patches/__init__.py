"""The patch model: no few modes span the record, but its small patches in all channels span few dimensions.

That is the paper's Hankel matrix with a short window, and it describes k-space from several coils and seismic
volumes. The fill minimises the log-determinant of the patches' Gram matrix G by reweighting, as in Ongie and
Jacob's GIRAF. Each round takes ``W = inv(G + ridge)``, and moves the gaps to lower the sum of ``p^H W p``
over the patches p. The ridge falls from round to round, and ends at the noise. A *twin*, which is pure noise
at the same samples, takes the same steps. It shows how much noise there is, and how far the fill amplifies
it. The fill is then shrunk by Wiener's rule, and the error bars follow too.
"""

from .model import LowRankPatches

__all__ = ["LowRankPatches"]
