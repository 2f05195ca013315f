"""Plot an LPPG step's time against both bounds.

Run it from the top of the checkout: python docs/plot_cost.py
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot

sys.path.insert(0, str(Path(__file__).parent.parent / "asv_bench"))
from benchmarks.step import RANK, RANKS, SIZE, SIZES, own_bound, paper_bound
from benchmarks.stepper import Stepper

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
