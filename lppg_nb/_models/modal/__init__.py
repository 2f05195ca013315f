"""The modal fit: the samples as a sum of damped exponentials, and a trend, in noise.

The search is stepwise. It adds the highest peaks of the residual's periodogram, refines all the modes by
variable projection, and prunes those that a likelihood-ratio test does not need. It then chooses each mode's
alias and the kinds of the slow terms. One verdict follows: is the residual white, and do the samples pin the
fit down? Only a fit that fails is restarted, from the starts named in `search/restarts.py`. Every choice goes
to the fit with the lower `score`.

The search and the verdict work on a batch of records, and a single record is a batch of one. Choosing and
doubting the rows of a table, the contest and the tangent take one record at a time. Code outside this folder
imports only the names below.
"""

from .evidence.criteria import SIGNIFICANCE
from .fit import Fit
from .method import ModalState, ModalSteps
from .model import SumOfModes
from .packing import packed_row
from .records import Records
from .single import has_significant_peak, modes_of, quick_fit, search_modes, unpacked_fit
from .table.doubts import EMPTY_TABLE, HARMFUL_SHARE
from .table.figures import Figures
from .tangent import Tangent, strong_modes

__all__ = [
    "EMPTY_TABLE",
    "HARMFUL_SHARE",
    "SIGNIFICANCE",
    "Figures",
    "Fit",
    "ModalState",
    "ModalSteps",
    "Records",
    "SumOfModes",
    "Tangent",
    "has_significant_peak",
    "modes_of",
    "packed_row",
    "quick_fit",
    "search_modes",
    "strong_modes",
    "unpacked_fit",
]
