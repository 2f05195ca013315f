"""Choosing beta for a named method: start small, and raise it as far as the noise calls for."""

from dataclasses import replace

from .._models.modal import has_significant_peak
from .._solver import driver
from .._solver.method import Method
from .._solver.problem import Problem
from .._solver.state import Iterate, State

# A misfit below this share of the samples is no noise worth slowing the method for.
CLEAN = 1e-5
# The misfit is taken for noise once a round of steps cuts it by less than this factor.
STILL_FALLING = 0.8
# A round ends when the steps are this share of the misfit, or after this many steps.
SETTLED = 0.003
ROUND_STEPS = 40
MOST_ROUNDS = 12


def choose_beta(method: Method, problem: Problem, rank: int, start: State | None) -> tuple[Method, State]:
    """Return the method with its beta set, and the state to go on from.

    A small beta converges fast but keeps the noise; a large one removes it, but stalls if started cold.
    Above beta* it pays only while the misfit is white, and so is noise rather than signal.
    """
    for multiple in method._beta_ladder:
        method = replace(method, beta=multiple * problem.balanced_beta)  # type: ignore[call-arg]
        state = method._begin(problem, rank, start)
        if multiple == method._beta_ladder[-1]:
            break
        start = state = settled(method, problem, state)
        if problem.noise_share(state.matrix) < CLEAN or (multiple >= 1 and not _leaves_white(problem, state)):
            break
    return method, state


def settled(method: Method, problem: Problem, state: State) -> Iterate:
    """Step until the misfit is negligible, or has stopped falling."""
    assert isinstance(state, Iterate)
    noise = problem.noise_share(state.matrix)
    for _ in range(MOST_ROUNDS):
        state = driver.run(method, problem, state, SETTLED * noise, ROUND_STEPS).state
        assert isinstance(state, Iterate)
        before = noise
        noise = problem.noise_share(state.matrix)
        if noise < CLEAN or noise > STILL_FALLING * before:
            break
    return state


def _leaves_white(problem: Problem, state: Iterate) -> bool:
    if not problem.layout.time_axes:
        return True
    left_over = problem.samples - problem.average(state.matrix)
    problem = replace(problem, samples=problem.conformed(left_over.real) if problem.real else left_over)
    return not has_significant_peak(problem)
