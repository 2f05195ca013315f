"""Plot an LPPG step's time against both bounds, and print the share of it spent in FFTW and BLAS.

Run it from the top of the checkout: python docs/plot_cost.py
"""

import sys
from pathlib import Path
from unittest import mock

import numpy as np
from matplotlib import pyplot

from lppg_nb._fft.plans import Workspace

sys.path.insert(0, str(Path(__file__).parent.parent / "asv_bench"))
from benchmarks.common import Stepper, least_seconds
from benchmarks.step import RANK, RANKS, SIZE, SIZES, own_bound, paper_bound


def shares(n, r):
    """Time a step, and then alone the FFTs that it executed and its five matrix products."""
    stepper, executed, fetch = Stepper(n, r), [], Workspace.plans

    def record(*arguments):
        executed.extend(plans := fetch(*arguments))
        return plans

    with mock.patch.object(Workspace, "plans", record):
        stepper.step()
    for plan in executed:
        plan.input_array.fill(0)
    core, spectra, factor = (np.ones((r, width), complex) for width in (r, n, n // 2))
    other, conjugate, out = spectra.copy(), factor.copy(), spectra.copy()

    def products():
        np.matmul(core, spectra, out=out), other @ spectra.T
        return factor @ conjugate.T, factor @ conjugate.T, core @ factor

    with stepper.threads():
        rounds = [
            (
                stepper.seconds(),
                least_seconds(lambda: [plan.execute() for plan in executed]),
                least_seconds(products),
            )
            for _ in range(5)
        ]
    whole, *parts = np.min(rounds, axis=0)
    return np.divide(parts, whole)


figure, panels = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
sweeps = {
    f"n, at r = {RANK}": (np.array(SIZES, float), RANK),
    f"r, at n = {SIZE}": (SIZE, np.array(RANKS, float)),
}
for panel, (label, (n, r)) in zip(panels, sweeps.items(), strict=True):
    x = n if np.ndim(n) else r
    seconds = np.array([Stepper(int(size), int(rank)).seconds() for size, rank in np.broadcast(n, r)])
    panel.loglog(x, seconds, "ko-", label="measured")
    for name, bound, style in (
        ("r⁴n + r³n log n", paper_bound, "C3:"),
        ("r²n + rn log n", own_bound, "C0--"),
    ):
        panel.loglog(x, bound(n, r) * seconds[2] / bound(n, r)[2], style, label=name)
    panel.set(xlabel=label, ylabel="seconds a step")
    panel.set_xscale("log", base=2)
panels[0].legend()
figure.savefig(Path(__file__).parent / "figures" / "cost.png", dpi=90)
for size, rank in ((2**10, 8), (2**12, 20), (2**16, 20), (2**14, 64)):
    print("n = {}, r = {}: FFTW {:.0%}, BLAS {:.0%}".format(size, rank, *shares(size, rank)))
