"""Spectral compressed sensing: recover a sum of damped exponentials from noisy, gappy samples."""

from . import _legacy, synthetic, testing
from ._entry.find_modes import find_modes
from ._entry.fit_modes import fit_modes
from ._entry.nmse import nmse
from ._entry.recover import recover
from ._entry.recover_batch import recover_batch
from ._entry.recover_linear import recover_linear
from ._input.schedule import from_samples
from ._linalg.low_rank import LowRank
from ._methods.cadzow import Cadzow
from ._methods.emac import EMaC
from ._methods.fiht import FIHT
from ._methods.lppg import LPPG
from ._methods.mpg import MPG
from ._methods.pgd import PGD
from ._methods.reweighted import Reweighted
from ._methods.standard_pg import StandardPG
from ._operators.base import HankelOperator, Operand
from ._operators.block2d import BlockHankel2D
from ._operators.hankel1d import Hankel1D
from ._operators.mapped import MappedHankel
from ._operators.multilevel import MultilevelHankel
from ._operators.registry import register_operator
from ._operators.stacked import StackedHankel
from ._output.batch_result import BatchResult
from ._output.modes import Modes
from ._output.result import ConvergenceWarning, Result
from ._solver.method import Method
from ._solver.protocol import Problem
from ._solver.state import History as History  # For pickle, which finds classes by name.
from ._solver.state import Iterate, Status
from ._stated.result import ModeFit
from ._stated.terms import Decay, Offset, Tone

_legacy.install()

__version__ = "0.1.0"

__all__ = [
    "FIHT",
    "LPPG",
    "MPG",
    "PGD",
    "BatchResult",
    "BlockHankel2D",
    "Cadzow",
    "ConvergenceWarning",
    "Decay",
    "EMaC",
    "Hankel1D",
    "HankelOperator",
    "Iterate",
    "LowRank",
    "MappedHankel",
    "Method",
    "ModeFit",
    "Modes",
    "MultilevelHankel",
    "Offset",
    "Operand",
    "Problem",
    "Result",
    "Reweighted",
    "StackedHankel",
    "StandardPG",
    "Status",
    "Tone",
    "find_modes",
    "fit_modes",
    "from_samples",
    "nmse",
    "recover",
    "recover_batch",
    "recover_linear",
    "register_operator",
    "synthetic",
    "testing",
]
