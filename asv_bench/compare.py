"""Print the error and the time of lppg_nb over those of the usual tool for each task.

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


def summary(ratios):
    if np.isnan(ratios).any():
        return ""
    mean, least, most = (f"{float(f'{each:.2g}'):g}" for each in (gmean(ratios), min(ratios), max(ratios)))
    return mean + f" ({least} to {most})" * (len(ratios) > 1)


def count(names):
    """Say how many cases there are, and how many of them were not measured."""
    simulated = sum(name.startswith("simulated") for name in names)
    measured = len(names) - simulated
    if not simulated:
        return str(measured)
    return f"{measured} + {simulated} simulated" if measured else f"{simulated} simulated"


def print_table(tasks):
    print("\n| Task | Peer | Cases | Error | Time |\n|---|---|---|---|---|")
    for task in dict.fromkeys([*ROWS, *tasks]):
        if cases := tasks.get(task):
            errors, times = zip(*cases.values(), strict=True)
            print(f"| {task} | {count(cases)} | {summary(errors)} | {summary(times)} |")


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
    for task, name, ratios in comparisons(arguments.folder, np.random.default_rng(arguments.seed)):
        if arguments.only.lower() not in task.lower():
            continue
        with threadpool_limits(1):
            pair = ratios()
        said = (
            "FIHT does not converge"
            if pair is None
            else f"error {pair[0]:.2g}, time {pair[1]:.2g}".replace("error nan, ", "")
        )
        print(f"{task.partition(' |')[0]}, {name}: {said}", flush=True)
        if pair:
            tasks[task][name] = pair
    print_table(tasks)


if __name__ == "__main__":
    main()
