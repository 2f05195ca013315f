"""The cases that compare.py runs: which records, which samples are withheld, and which peer."""

from functools import partial
from itertools import islice

import fields
import numpy as np
import peers
from benchmarks import records
from benchmarks.common import CASES, GOAL, draw, steps_to_goal
from scoring import Score, batch, default, race, timed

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


def outages(rng, shape):
    """Lose a tenth of each channel, in runs."""
    return np.repeat(rng.random((-(-shape[0] // OUTAGE), *shape[1:])) < 0.9, OUTAGE, axis=0)[: shape[0]]


def installed():
    """Return the measured records that the examples extra installs."""
    import hlsvdpropy
    from statsmodels.datasets import co2

    return hlsvdpropy.get_testdata(), co2.load_pandas().data["co2"].to_numpy()


def comparisons(folder, rng):
    """Yield each case: its task, its name, and a function for its score.

    The name of a case that was not measured starts with "simulated".
    """

    def load(name, key="signal"):
        return np.load(path)[key] if folder and (path := folder / f"{name}.npz").exists() else None

    def found(names):
        return {name: record for name in names if (record := load(name)) is not None}

    scan, co2 = installed()
    made = not folder  # With a folder, these tasks use measured records alone.
    sparse = {
        name: (record[part], share) for name, part, share in SPARSE if (record := load(name)) is not None
    }
    sparse |= {"in-vivo MRS": (scan, 0.3)} | (
        {"simulated crowded spectrum": (records.crowded_spectrum(rng, 4096)[0], 0.25)} if made else {}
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

    for name, record in (
        found(SENSORS) or {"simulated sensors": records.sensors_with_outages(rng, 3000)[0]}
    ).items():
        ours, scale = partial(default, channel_axis=1), np.nanstd(record, axis=0)
        yield (
            fields.SENSORS,
            name,
            partial(race, record, outages(rng, record.shape), ours, peers.straight_lines, scale=scale),
        )

    for name, record in (found(SOUNDS) or {"simulated melody": records.melody(rng, 16384)[0]}).items():
        yield (
            "Sound with dropouts | Short-time shrinkage",
            name,
            partial(race, record, outages(rng, record.shape), default, peers.short_time_shrinkage),
        )

    for name, record in (
        found([COLUMNS]) or {"simulated columns": records.short_columns(rng, 128)[0]}
    ).items():
        seen = np.isin(np.arange(len(record)), lp.synthetic.poisson_gap(len(record), len(record) // 4))
        seen = np.broadcast_to(seen[:, None], record.shape)
        yield fields.NMR, name, partial(race, record, seen, partial(batch, axes=0), peers.with_virtual_echo)

    name, light, days = STAR, load(STAR), load(STAR, "times")
    if light is None:
        name, days = "simulated tones", np.sort(rng.uniform(0, 100, 3000))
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
            yield (
                f"Clean sums, {task} | FIHT",
                f"simulated {name}",
                partial(to_the_goal, problem, rank, method),
            )

    # Streams of their own make these simulations the same with and without a folder.
    streams = iter(rng.spawn(6))
    yield from fields.mri(load(fields.BRAIN), next(streams))
    yield from fields.radar(next(streams))
    yield from fields.wireless(load(fields.WIFI), next(streams))
    yield from fields.lifetimes(next(streams))
    yield from fields.forecasts(co2)
    yield from fields.relaxation(next(streams))
    yield from fields.lifetimes_through_a_response(next(streams))


def to_the_goal(problem, rank, method):
    """Return a score with no error, since both reach the goal; None if FIHT does not."""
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
    return Score(np.nan, ours, timed(lambda: list(islice(peers.fiht(problem.samples, rank), theirs)), 2)[1])
