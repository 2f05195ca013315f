"""Run the paper's method on a noisy signal with gaps, and plot its convergence beside two variants."""

from matplotlib import pyplot

import lppg_nb as lp

problem = lp.synthetic.make_problem(255, 4, observed=0.5, noise=0.05)
methods = {"MPG": lp.MPG(), "LPPG": lp.LPPG(), "LPPG, accelerated": lp.LPPG(anderson=5)}

figure, (objective, residual) = pyplot.subplots(1, 2, figsize=(8, 3), layout="constrained")
for name, method in methods.items():
    result = lp.recover(problem.samples, 4, method=method)
    history = result.full_history
    steps = range(1, len(history.objective) + 1)
    print(f"Error of {name} after {len(steps)} steps: {lp.nmse(result.signal, problem.truth):.3f}")
    objective.loglog(steps, history.objective, label=name)
    residual.loglog(steps, history.residual)
objective.set(xlabel="step", ylabel="objective")
residual.set(xlabel="step", ylabel="residual")
objective.legend(loc="lower right")
figure.savefig("convergence.png", dpi=100)
