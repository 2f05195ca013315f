"""A method of one's own, raced against LPPG: projected gradient steps, with and without momentum."""

from dataclasses import dataclass

import numpy as np
from matplotlib import pyplot

import lppg_nb as lp


@dataclass(frozen=True)
class Moving(lp.Iterate):
    """An iterate that remembers its last move."""

    move: np.ndarray


@dataclass(frozen=True)
class HeavyBall(lp.Method):
    """Step toward the samples, add a share of the last move, and cut the lift to the rank."""

    momentum: float = 0.3

    def start(self, problem, rank, signal):
        matrix = problem.truncate(signal, rank)
        return Moving(problem.average(matrix), matrix, move=0 * signal)

    def step(self, problem, iterate):
        moved = iterate.signal - problem.gradient(iterate.signal) + self.momentum * iterate.move
        matrix = problem.truncate(moved, iterate.rank, near=iterate.matrix)
        signal = problem.average(matrix)
        change = lp.nmse(iterate.signal, signal)
        return Moving(
            signal, matrix, signal - iterate.signal, objective=problem.misfit(signal), residual=change
        )


lp.testing.check_method(HeavyBall())
problem = lp.synthetic.make_problem(511, 5, observed=0.3, rng=0)
methods = {
    "no momentum": HeavyBall(0.0),
    "momentum 0.3": HeavyBall(),
    "LPPG": lp.LPPG(beta=1e-6),
    "LPPG, accelerated": lp.LPPG(beta=1e-6, anderson=5),
}
figure, panel = pyplot.subplots(figsize=(6, 3), layout="constrained")
for name, method in methods.items():
    steps = []
    lp.recover(problem.samples, 5, method=method, tol=1e-9, callback=steps.append)
    errors = [lp.nmse(step.signal, problem.truth) for step in steps]
    print(f"Error of {name} after {len(steps)} steps: {errors[-1]:.1e}")
    panel.semilogy(np.arange(1, len(steps) + 1), errors, label=name)
panel.set(xlabel="step", ylabel="error")
panel.legend()
figure.savefig("own_method.png", dpi=100)
