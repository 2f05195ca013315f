"""Checks for authors of operators. The built-in operators pass the same ones."""

from collections.abc import Iterable
from typing import Any

from ._operators.base import HankelOperator
from ._operators.contract import CHECKS

__all__ = ["check_operator", "parametrize_with_checks"]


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
