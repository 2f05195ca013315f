"""The common ground of the two methods of Cai, Wang and Wei."""

from dataclasses import dataclass

from .._linalg.factored import Factored
from .._operators.base import Operand
from .._runtime.arrays import Array
from .._solver.method import BuiltIn, first_matrix
from .._solver.problem import Problem
from .._solver.state import State

# Their theory starts from the true truncated SVD.
ACCURATE_START = 1e-6


@dataclass(frozen=True, kw_only=True)
class GradientMethod(BuiltIn):
    """What FIHT and PGD share: their start, and a gradient step of 1 / beta on the samples."""

    beta: float | None = None

    def _beta(self, problem: Problem) -> float:
        return problem.share if self.beta is None else self.beta

    def _first_matrix(self, problem: Problem, rank: int, previous: State | None) -> Factored:
        # One full step from the user's start, or from zero. It fills the rank, which PGD could never raise.
        signal = problem.unbiased_samples
        if previous is not None:
            signal = previous.signal - problem.gradient(previous.signal) / problem.share
        return first_matrix(problem, rank, None, signal, ACCURATE_START).leading(rank)

    def _toward_samples(self, problem: Problem, signal: Array) -> Operand:
        return Operand._of(signal - problem.gradient(signal) / self._beta(problem))
