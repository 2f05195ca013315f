"""Checks for authors of operators and methods. The built-in ones pass the same ones."""

from collections.abc import Iterable
from typing import Any

from ._entry import method_checks
from ._operators.base import HankelOperator
from ._operators.contract import CHECKS
from ._solver.method import Method

__all__ = ["check_method", "check_operator", "parametrize_with_checks"]


def check_operator(operator: HankelOperator) -> None:
    """Check an operator against the contract of `~lppg_nb.HankelOperator`.

    The checks cover shapes, inputs left unchanged, linearity, the adjoint on complex inputs, the weights,
    each product against its dense formula, and any claim to `takes_real` or `time_axes`.
    They form the dense matrix, so pass a small instance.

    Parameters
    ----------
    operator : HankelOperator

    Raises
    ------
    AssertionError
        Naming the first broken rule.
    """
    if not isinstance(operator, HankelOperator):
        raise TypeError(f"operator must be a HankelOperator instance, not {operator!r}.")
    for check in CHECKS:
        check(operator)


def check_method(method: Method) -> None:
    """Check a method against the protocol of `~lppg_nb.Method`, on a few small signals.

    Its iterates must keep their shape and rank, carry a residual, and stay unchanged. Two runs must agree.
    It must stay at the truth, move toward it on real and complex signals of one and two dimensions and
    through a measurement, and meet `tol` only there.

    Parameters
    ----------
    method : Method

    Raises
    ------
    AssertionError
        Naming the first broken rule.
    """
    if not isinstance(method, Method):
        raise TypeError(f"method must be a Method instance, not {method!r}.")
    for check in method_checks.CHECKS:
        check(method)


def parametrize_with_checks(operators: Iterable[HankelOperator]) -> Any:
    """Return a pytest decorator that makes one test of each check of each operator.

    Parameters
    ----------
    operators : iterable of HankelOperator

    Returns
    -------
    pytest.MarkDecorator
        It supplies the arguments ``operator`` and ``check``.

    Examples
    --------
    >>> from lppg_nb import Hankel1D
    >>> @parametrize_with_checks([Hankel1D(9)])
    ... def test_contract(operator, check):
    ...     check(operator)
    """
    import pytest

    cases = [
        pytest.param(operator, check, id=f"{type(operator).__name__}{index}-{check.__name__}")
        for index, operator in enumerate(operators)
        for check in CHECKS
    ]
    return pytest.mark.parametrize(("operator", "check"), cases)
