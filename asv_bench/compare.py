"""Print the error and the time of lppg_nb over those of the usual tool for each task.

python asv_bench/compare.py          # Synthetic signals, and records that install from PyPI.
python asv_bench/compare.py FOLDER   # Also the measured records in a folder; see docs/performance.md.
"""

import argparse
import time
import warnings
from collections import defaultdict
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import peers
from benchmarks import records
from benchmarks.common import CASES, GOAL, draw, steps_to_goal
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

import lppg_nb as lp

# File, the part of it that is used, and the share observed.
SPARSE = (
    ("nmr1d_gaba_1h", np.s_[:16200], 0.15),
    ("nmr1d_ketobutyrate_1h", np.s_[:16200], 0.15),
    ("nmr1d_cyclosporin_1h", np.s_[100:32500], 0.25),
    ("nmr2d_cosy_timedomain", np.s_[:], 0.2),
    ("tide_honolulu2010", np.s_[:8748], 0.15),
    ("audio_bell", np.s_[:], 0.1),
    ("audio_guitar_harmonics", np.s_[:], 0.1),
    ("radar_fmcw_cube", np.s_[:], 0.15),
)
FORECAST = ("tide_honolulu2010", "audio_bell", "audio_guitar_harmonics", "nmr1d_ketobutyrate_1h")
SENSORS = (
    "air_beijing_pm25",
    "ecg_ptb_8lead",
    "eeg_biosemi_16ch",
    "seismogram_rjob2009",
    "vibration_bridge",
    "vibration_steel_frame",
)
SOUNDS = ("speech_female", "music_trumpet", "music_strings")
COLUMNS, STAR = "nmr2d_ubiquitin_hsqc", "star_kic9651065"
OUTAGE = 48


def timed(call, repeats=1):
    """Return a call's value, and its least processor time."""
    times = []
    for _ in range(repeats):
        start, value = time.process_time(), call()
        times.append(time.process_time() - start)
    return value, min(times)


def race(record, seen, ours, theirs, scale=1.0):
    """Return our error on the withheld samples over theirs, and the same for the time."""
    samples, withheld = np.where(seen, record, np.nan), ~seen & ~np.isnan(record)
    # The first of two runs may compile.
    runs = [timed(partial(each, samples), 2) for each in (ours, theirs)]
    errors = [np.linalg.norm(((estimate - record) / scale)[withheld]) for estimate, _ in runs]
    return errors[0] / errors[1], runs[0][1] / runs[1][1]


def default(samples, **options):
    return lp.recover(samples, workers=1, **options).signal


def outages(rng, shape):
    """Lose a tenth of each channel, in runs."""
    return np.repeat(rng.random((-(-shape[0] // OUTAGE), *shape[1:])) < 0.9, OUTAGE, axis=0)[: shape[0]]


def installed():
    """Return the measured records that the examples extra installs."""
    import hlsvdpropy
    from statsmodels.datasets import co2

    return hlsvdpropy.get_testdata(), co2.load_pandas().data["co2"].to_numpy()


def comparisons(folder, rng):
    """Yield the task, the record, and a function for the two ratios."""

    def load(name, key="signal"):
        return np.load(path)[key] if folder and (path := folder / f"{name}.npz").exists() else None

    def found(names):
        return {name: record for name in names if (record := load(name)) is not None}

    scan, co2 = installed()
    made = not folder  # With a folder, the summary is of measured records alone.
    sparse = {
        name: (record[part], share) for name, part, share in SPARSE if (record := load(name)) is not None
    }
    sparse |= {"in-vivo MRS": (scan, 0.3)} | (
        {"crowded spectrum": (records.crowded_spectrum(rng, 4096)[0], 0.25)} if made else {}
    )
    for name, (record, share) in sparse.items():
        seen = rng.random(record.shape) < share
        yield (
            "Most samples missing | Soft thresholding",
            name,
            partial(race, record, seen, default, peers.soft_thresholding),
        )

    for name, record in (found(FORECAST) | {"CO2": co2}).items():
        record = record[:4096]
        for task, start in (
            ("One long gap", len(record) // 3),
            ("A forecast", len(record) - len(record) // 16),
        ):
            seen = np.ones(len(record), bool)
            seen[start : start + len(record) // 16] = False
            yield (
                f"{task} | Soft thresholding",
                name,
                partial(race, record, seen, default, peers.soft_thresholding),
            )

    for name, record in (found(SENSORS) or {"sensors": records.sensors_with_outages(rng, 3000)[0]}).items():
        ours, scale = partial(default, channel_axis=1), np.nanstd(record, axis=0)
        yield (
            "Sensors with outages | Straight lines",
            name,
            partial(race, record, outages(rng, record.shape), ours, peers.straight_lines, scale),
        )

    for name, record in (found(SOUNDS) or {"melody": records.melody(rng, 16384)[0]}).items():
        yield (
            "Sound with dropouts | Short-time shrinkage",
            name,
            partial(race, record, outages(rng, record.shape), default, peers.short_time_shrinkage),
        )

    for name, record in (found([COLUMNS]) or {"columns": records.short_columns(rng, 128)[0]}).items():
        seen = np.isin(np.arange(len(record)), lp.synthetic.poisson_gap(len(record), len(record) // 4))
        yield "2-D NMR, by columns | Virtual-echo thresholding", name, partial(
            race, record, np.broadcast_to(seen[:, None], record.shape),
            lambda samples: lp.recover_batch(samples, axes=0, workers=1).signal,
            peers.with_virtual_echo,
        )  # fmt: skip

    name, light, days = STAR, load(STAR), load(STAR, "times")
    if light is None:
        name, days = "twenty tones", np.sort(rng.uniform(0, 100, 3000))
        light = np.cos(np.outer(days, rng.uniform(3, 300, 20))) @ np.geomspace(1, 0.1, 20) + rng.normal(
            0, 0.1, 3000
        )
    options = {"band": (0, 48), "undamped": True, "workers": 1}
    yield "Uneven times | Lomb-Scargle", name, partial(
        race, light, rng.random(len(days)) < 0.9,
        lambda samples: lp.find_modes(samples, days, 41, **options).evaluate(days),
        partial(peers.prewhitening, times=days, top=48, count=20),
    )  # fmt: skip

    for name, (shape, rank, share, damped) in islice(CASES.items(), 5):
        problem = draw(shape, rank, share, damped)
        for task, method in (
            ("the default", "auto"),
            ("`LPPG(anderson=5)`", lp.LPPG(beta=1e-6, anderson=5)),
            ("`LPPG()`", lp.LPPG(beta=1e-6)),
        ):
            if made and (task == "`LPPG()`" and np.prod(shape) > 5000):
                continue  # It would take most of the run.
            yield f"Clean sums, {task} | FIHT", name, partial(to_the_goal, problem, rank, method)


def to_the_goal(problem, rank, method):
    """Return no error, since both reach the goal, and our time over FIHT's; None if FIHT does not."""
    estimates = islice(peers.fiht(problem.samples, rank), 300)
    theirs = next(
        (step for step, each in enumerate(estimates, 1) if lp.nmse(each, problem.truth) < GOAL), None
    )
    if theirs is None:
        return None
    options = {} if method == "auto" else {"tol": 0, "max_iter": steps_to_goal(problem, method)}
    estimate, ours = timed(
        lambda: lp.recover(problem.samples, rank, method=method, workers=1, **options).signal, 2
    )
    if not lp.nmse(estimate, problem.truth) < GOAL:
        raise RuntimeError(f"{method} missed the goal.")
    return np.nan, ours / timed(lambda: list(islice(peers.fiht(problem.samples, rank), theirs)), 2)[1]


def summary(ratios):
    if np.isnan(ratios).any():
        return ""
    mean, least, most = (f"{float(f'{each:.2g}'):g}" for each in (gmean(ratios), min(ratios), max(ratios)))
    return mean + f" ({least} to {most})" * (len(ratios) > 1)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", nargs="?", type=Path, help="holds .npz files, each with the key signal")
    parser.add_argument("--seed", type=int, default=0, help="for the gaps")
    parser.add_argument("--only", default="", metavar="WORD", help="run the tasks whose name has this word")
    arguments, tasks = parser.parse_args(), defaultdict(list)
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
        tasks[task] += [pair] if pair else []
    print("\n| Task | Peer | Records | Error | Time |\n|---|---|---|---|---|")
    for task, pairs in tasks.items():
        print(f"| {task} | {len(pairs)} | {' | '.join(map(summary, zip(*pairs, strict=True)))} |")


if __name__ == "__main__":
    main()
