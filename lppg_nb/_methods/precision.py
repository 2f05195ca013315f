"""When LPPG and MPG may work in single precision, which halves the cost of a step.

Rounding does no harm while it is far below the error that later steps must remove anyway.
"""

from .._solver.problem import Problem

# The most by which factors of each precision misstate their squared norm, as a share of it: 32 roundings.
SINGLE_ROUNDING = 4e-6
DOUBLE_ROUNDING = 7e-15
# With a larger share observed, a step or two can take the error below that rounding.
MOST_OBSERVED = 0.9
# The residual has no cancellation, and single precision shows it to well below this, times the factor by
# which the step toward the samples is lengthened.
LEAST_SINGLE_RESIDUAL = 4e-6
# A step that cuts the residual by this factor has surely lowered an objective that is about its square.
SURE_CONTRACTION = 0.7


def suits_single(problem: Problem, beta: float) -> bool:
    """Say whether a cold start is likely to be far from the answer, and the steps will damp its rounding.

    Where ``beta w`` exceeds the sample weights, the projection multiplies rounding errors by their ratio,
    and the proximal step takes about as many iterations to remove them.
    """
    observed_share = problem.count / problem.weights.size
    mean_sample_weight = problem.share / observed_share
    return (
        problem.operator._takes_single()
        and problem.is_direct
        and observed_share <= MOST_OBSERVED
        and beta * problem.weights.max() <= mean_sample_weight
    )


def is_lost_in_rounding(bound: float, rounding: float, contraction: float) -> bool:
    """Say whether a step on clean samples has taken the objective below its rounding, and still gains.

    The residual then vouches for the step, and the last `bound` on the objective still holds.
    """
    return bound < 2 * rounding and contraction < SURE_CONTRACTION
