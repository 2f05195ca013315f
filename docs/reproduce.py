"""Run the four experiments of Yao and Dai, and write their pictures and tables.

python docs/reproduce.py            # 50 trials; writes to docs/figures. Then run docs/sync.py
python docs/reproduce.py --quick --output FOLDER
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from matplotlib import pyplot
from tqdm import tqdm

import lppg_nb as lp

SEED = 2024
KINDS = {"undamped": 0, "damped": 1}
NAMES = ("Cadzow", "PGD", "FIHT", "standard PG", "MPG", "LPPG", "default")
COLORS = dict(zip(NAMES, ("C0", "C9", "C4", "C7", "C2", "C3", "black"), strict=True)) | {"EMaC": "C0"}
SHARES = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
MULTIPLES = (1, 10, 100)
SIZES = (17, 33, 65, 129)

# The paper's figures, undamped and then damped.
PAPER_RANKS = {
    "EMaC": ((3, 5, 7, 11, 13, 17, 21), (1, 3, 3, 6, 7, 10, 15)),
    "PGD": ((4, 6, 8, 11, 12, 13, 15), (1, 2, 3, 4, 5, 6, 8)),
    "FIHT": ((3, 4, 9, 12, 13, 18, 18), (1, 2, 5, 6, 10, 10, 15)),
    "MPG": ((3, 6, 9, 12, 18, 20, 22), (2, 4, 4, 8, 10, 12, 16)),
    "LPPG": ((3, 6, 9, 13, 20, 22, 25), (2, 5, 8, 11, 15, 16, 22)),
}
PAPER_STEPS = (10, 30, 50)
PAPER_CURVES = {
    "Cadzow": ((0.149, 0.0071, 4.13e-4), (0.148, 0.00395, 1.49e-4)),
    "PGD": ((0.304, 0.0991, 0.00323), (0.445, 0.331, 0.300)),
    "FIHT": ((0.035, 6.6e-4, 7.07e-5), (0.018, 2.6e-4, 2.23e-5)),
    "standard PG": ((0.654, 0.63, 0.63), (0.544, 0.544, 0.544)),
    "MPG": ((0.122, 0.0061, 3.6e-4), (0.118, 0.00347, 1.34e-4)),
    "LPPG": ((0.036, 6e-4, 1.62e-5), (0.020, 2.46e-4, 3.38e-6)),
}
PAPER_TABLE = {  # Error and steps at each multiple of beta*.
    "Cadzow": (((0.162, 12),) * 3, ((0.171, 14),) * 3),
    "PGD": (((0.189, 10), (0.190, 21), (0.190, 22)), ((0.182, 10), (0.167, 40), (0.168, 43))),
    "FIHT": (((0.178, 14), (0.160, 9), (0.162, 12)), ((0.182, 14), (0.169, 14), (0.171, 12))),
    "standard PG": (((0.650, 1), (0.306, 1), (0.185, 1)), ((0.651, 1), (0.308, 1), (0.189, 1))),
    "MPG": (((0.646, 7), (0.282, 18), (0.140, 37)), ((0.646, 7), (0.283, 23), (0.143, 43))),
    "LPPG": (((0.646, 6), (0.282, 12), (0.136, 31)), ((0.646, 7), (0.283, 20), (0.141, 36))),
}
PAPER_SIZES = {
    "Cadzow": ((0.684, 0.412, 0.306, 0.202), (0.659, 0.493, 0.427, 0.285)),
    "PGD": ((0.675, 0.400, 0.297, 0.201), (0.664, 0.514, 0.442, 0.294)),
    "FIHT": ((0.674, 0.400, 0.297, 0.201), (0.664, 0.515, 0.445, 0.293)),
    "LPPG": ((0.636, 0.358, 0.244, 0.168), (0.590, 0.406, 0.305, 0.179)),
}


def method_for(name, beta=1e-6, step_beta=None, stop="subgradient"):
    """Return a method with the paper's settings. Beyond its first experiment, its "EMaC" is Cadzow's."""
    return {
        "EMaC": lp.EMaC(),
        "Cadzow": lp.Cadzow(),
        "PGD": lp.PGD(beta=step_beta),
        "FIHT": lp.FIHT(beta=step_beta),
        "standard PG": lp.StandardPG(beta=beta, stop=stop),
        "MPG": lp.MPG(beta=beta, stop=stop),
        "LPPG": lp.LPPG(beta=beta, stop=stop),
        "default": "auto",
    }[name]


def solve(method, trial, shape, rank, problem_options, **options):
    """Return a trial's problem and result. Every method meets the same problems."""
    problem = lp.synthetic.make_problem(shape, rank, **problem_options, rng=[SEED, rank, trial])
    with warnings.catch_warnings(action="ignore", category=lp.ConvergenceWarning):
        return problem, lp.recover(problem.samples, rank, method=method, workers=1, **options)


def crossing(trials, name, damped, share):
    """Return the highest rank recovered in half the trials, walking from the paper's by doubling steps."""

    def succeeds(rank):
        tally = [0, 0]
        while tally[1] < trials / 2 and tally[0] <= trials / 2:  # The other trials cannot change the verdict.
            drawn = {"observed": share, "damped": bool(damped)}
            problem, result = solve(method_for(name), sum(tally), 63, rank, drawn)
            tally[lp.nmse(result.signal, problem.truth) < 1e-3] += 1
        return tally[1] >= trials / 2

    low, high, stride = 0, 32, 1
    rank = PAPER_RANKS.get(name, PAPER_RANKS["LPPG"])[damped][SHARES.index(share)]
    while high - low > 1:
        low, high = (rank, high) if succeeds(rank) else (low, rank)
        rank = (
            min(low + stride, 31) if high == 32 else max(high - stride, 1) if low == 0 else (low + high) // 2
        )
        stride *= 2
    return low


def curve(trials, name, damped):
    """Return the median error and seconds after each of 100 steps; a finished run keeps its last."""
    drawn, runs = {"observed": 0.4 if damped else 0.3, "damped": bool(damped)}, []
    limits = {} if name == "default" else {"tol": 0, "max_iter": 100}
    solve(method_for(name), 0, (31, 31), 15, drawn, tol=0, max_iter=1)  # Keeps compilation out of the times.
    for trial in range(trials):
        steps, start = [], time.perf_counter()

        def keep(step, steps=steps):
            steps.append((step, time.perf_counter()))  # The signal is computed later, off the clock.

        problem, _ = solve(method_for(name), trial, (31, 31), 15, drawn, callback=keep, **limits)
        errors = [lp.nmse(step.signal, problem.truth) for step, _ in steps[:100]]
        seconds = [stamp - start for _, stamp in steps[:100]]
        runs.append(np.pad([errors, seconds], ((0, 0), (0, 100 - len(errors))), mode="edge"))
    return np.median(runs, axis=0)


def denoising(trials, name, damped, shape, rank, multiple, tol):
    """Return the mean error and steps at 0 dB with nothing missing."""
    balanced = np.prod(shape) / np.prod(lp.MultilevelHankel(shape).matrix_shape)
    stop = "change" if tol > 1e-6 else "subgradient"
    method = method_for(name, multiple * balanced, multiple if len(shape) > 1 else None, stop)
    outcomes = []
    for trial in range(trials):
        steps = []
        options = {
            "tol": None if name == "default" else tol,
            "callback": lambda step, kept=steps: kept.append(step.n_iter),
        }
        problem, result = solve(method, trial, shape, rank, {"damped": bool(damped), "noise": 1.0}, **options)
        outcomes.append((lp.nmse(result.signal, problem.truth), len(steps)))
    return np.mean(outcomes, axis=0)


def run_all(trials, shares):
    """Return every figure, keyed by its function and arguments."""
    tasks = []
    for damped in KINDS.values():
        tasks += [(crossing, name, damped, share) for share in shares for name in (*PAPER_RANKS, "default")]
        tasks += [(denoising, name, damped, (15, 15, 15), 10, k, 1e-3) for name in NAMES for k in MULTIPLES]
        tasks += [
            (denoising, name, damped, (n,), 2, 100, 1e-6) for name in (*PAPER_SIZES, "default") for n in SIZES
        ]
    results = Parallel(-1, return_as="generator", batch_size=1)(
        delayed(task[0])(trials, *task[1:]) for task in tasks
    )
    found = dict(zip(tasks, tqdm(results, total=len(tasks)), strict=True))
    # The curves are timed, so they run one at a time.
    return found | {
        (curve, name, kind): curve(trials, name, kind) for kind in KINDS.values() for name in NAMES
    }


def table(header, rows):
    return (
        "\n".join("| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows))
        + "\n"
    )


def beside(ours, paper, form):
    return f"{ours:{form}}" + ("" if paper is None else f" ({paper:{form}})")


def lines(path, names, x, ours, paper, paper_x, **labels):
    """Draw our figures as lines and the paper's as rings, undamped beside damped."""
    figure, panels = pyplot.subplots(1, 2, figsize=(10, 3.8), layout="constrained", sharey=True)
    for panel, (title, damped) in zip(panels, KINDS.items(), strict=True):
        for name in names:
            panel.plot(x(name, damped), ours(name, damped), color=COLORS[name], label=name)
            if name in paper:
                panel.plot(paper_x, paper[name][damped], "o", fillstyle="none", color=COLORS[name])
        panel.set(title=title, **labels)
        panel.label_outer()
    if paper:
        panels[0].plot([], [], "o", fillstyle="none", color="0.4", label="paper")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    figure.savefig(path, dpi=90)
    pyplot.close(figure)


def report(found, shares, folder):
    def ranks(name, damped):
        return [found[crossing, name, damped, share] for share in shares]

    def errors(name, damped):
        return found[curve, name, damped][0]

    def by_size(name, damped):
        return [found[denoising, name, damped, (n,), 2, 100, 1e-6][0] for n in SIZES]

    def write(stem, header, names, paper, cells):
        rows = [
            (kind, name, *cells(name, damped, paper[name][damped] if name in paper else [None] * len(header)))
            for kind, damped in KINDS.items()
            for name in names
        ]
        (folder / f"{stem}.txt").write_text(table(("signal", "method", *header), rows))

    def write_numbers(stem, header, paper, ours, form):
        def cells(name, damped, published):
            return [beside(*pair, form) for pair in zip(ours(name, damped), published, strict=False)]

        write(stem, header, (*paper, "default"), paper, cells)

    def noise_cells(name, damped, published):
        ours = (found[denoising, name, damped, (15, 15, 15), 10, k, 1e-3] for k in MULTIPLES)
        for (error, steps), paper in zip(ours, published, strict=False):
            yield beside(error, paper and paper[0], ".3f")
            yield beside(steps, paper and paper[1], ".0f")

    paper_ranks = {name: np.array(both)[:, : len(shares)] for name, both in PAPER_RANKS.items()}
    labels = {"xlabel": "share observed", "ylabel": "rank recovered half the time"}
    lines(
        folder / "transition.png",
        (*PAPER_RANKS, "default"),
        lambda *_: shares,
        ranks,
        paper_ranks,
        shares,
        **labels,
    )
    write_numbers("transition", [f"{share:.0%}" for share in shares], paper_ranks, ranks, "d")

    labels = {"ylabel": "error", "yscale": "log", "ylim": (1e-7, 2)}
    lines(
        folder / "steps.png",
        NAMES,
        lambda *_: np.arange(1, 101),
        errors,
        PAPER_CURVES,
        PAPER_STEPS,
        xlabel="step",
        **labels,
    )
    lines(
        folder / "seconds.png",
        NAMES,
        lambda *key: found[curve, *key][1],
        errors,
        {},
        (),
        xlabel="seconds",
        **labels,
    )
    write_numbers(
        "steps",
        [f"step {k}" for k in PAPER_STEPS],
        PAPER_CURVES,
        lambda *key: errors(*key)[np.subtract(PAPER_STEPS, 1)],
        ".1e",
    )

    write(
        "noise",
        [f"{what}, {k} β\\*" for k in MULTIPLES for what in ("error", "steps")],
        NAMES,
        PAPER_TABLE,
        noise_cells,
    )

    labels = {"xlabel": "n", "ylabel": "error", "xticks": SIZES}
    lines(
        folder / "size.png",
        (*PAPER_SIZES, "default"),
        lambda *_: SIZES,
        by_size,
        PAPER_SIZES,
        SIZES,
        **labels,
    )
    write_numbers("size", [f"n = {n}" for n in SIZES], PAPER_SIZES, by_size, ".3f")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="one trial, and two shares of the transition")
    parser.add_argument("--output", type=Path, help="where to write; needed with --quick")
    arguments = parser.parse_args()
    if arguments.quick and arguments.output is None:
        parser.error("--quick needs --output, so that it does not overwrite the manual's figures")
    trials, shares = (1, SHARES[:2]) if arguments.quick else (50, SHARES)
    folder, start = arguments.output or Path(__file__).parent / "figures", time.perf_counter()
    folder.mkdir(parents=True, exist_ok=True)
    report(run_all(trials, shares), shares, folder)
    print(f"Wrote {folder} in {(time.perf_counter() - start) / 60:.1f} minutes.")


if __name__ == "__main__":
    main()
