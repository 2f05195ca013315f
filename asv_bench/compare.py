"""Print the error and the time of lppg_nb beside those of the usual tool for each task.

python asv_bench/compare.py          # Synthetic signals, and records that install from PyPI.
python asv_bench/compare.py FOLDER   # Also the measured records in a folder; see docs/performance.md.
"""

import argparse
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
from fields import ROWS
from scipy.stats import gmean
from tasks import comparisons
from threadpoolctl import threadpool_limits


def rounded(value):
    """Return two significant digits, without an exponent."""
    return np.format_float_positional(value, 2, fractional=False, trim="-")


def summary(ratios):
    if np.isnan(ratios).any():
        return "equal"
    extent = f" ({rounded(min(ratios))} to {rounded(max(ratios))})"
    return rounded(gmean(ratios)) + extent * (len(ratios) > 1)


def count(names):
    """Say how many cases there are, and how many of them were not measured."""
    simulated = sum(name.startswith("simulated") for name in names)
    measured = len(names) - simulated
    if not simulated:
        return str(measured)
    return f"{measured} + {simulated} simulated" if measured else f"{simulated} simulated"


def print_table(tasks):
    print("\n| Task | Peer | Cases | Error | Time | Our seconds | Its seconds |\n" + "|---" * 7 + "|")
    for task in dict.fromkeys([*ROWS, *tasks]):
        if cases := tasks.get(task):
            errors, ours, theirs = np.transpose(list(cases.values()))
            seconds = f"{rounded(gmean(ours))} | {rounded(gmean(theirs))}"
            print(f"| {task} | {count(cases)} | {summary(errors)} | {summary(ours / theirs)} | {seconds} |")


def in_words(score):
    if score is None:
        return "FIHT does not converge"
    times = f"{rounded(score.ours)} s against {rounded(score.theirs)} s"
    return times if np.isnan(score.error) else f"error {rounded(score.error)}, {times}"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", nargs="?", type=Path, help="holds .npz files, each with the key signal")
    parser.add_argument("--seed", type=int, default=0, help="for the gaps and the simulations")
    parser.add_argument("--only", default="", metavar="WORD", help="run the tasks whose name has this word")
    arguments, tasks = parser.parse_args(), defaultdict(dict)
    if arguments.folder and not any(arguments.folder.glob("*.npz")):
        parser.error(f"{arguments.folder} holds no .npz file. docs/performance.md lists their names.")
    warnings.simplefilter("ignore")
    for task, name, case in comparisons(arguments.folder, np.random.default_rng(arguments.seed)):
        if arguments.only.lower() not in task.lower():
            continue
        with threadpool_limits(1):
            score = case()
        print(f"{task.partition(' |')[0]}, {name}: {in_words(score)}", flush=True)
        if score:
            tasks[task][name] = score
    print_table(tasks)


if __name__ == "__main__":
    main()
