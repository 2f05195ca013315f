"""Problems and timers that the benchmarks share, in public names alone."""

import os
import time

import numpy as np

import lppg_nb as lp

GOAL = 1e-6
INNER_TOLS = {"default": lp.LPPG().inner_tol, "exact": 1e-12}
# Shape, rank, share observed and damping of the problems that are solved to GOAL.
CASES = {
    "31x31": ((31, 31), 15, 0.3, False),
    "15x15x15": ((15, 15, 15), 10, 0.3, True),
    "4096": ((4096,), 20, 0.2, False),
    "128x128": ((128, 128), 20, 0.1, False),
    "65535": ((65535,), 20, 0.05, False),
    "2047": ((2047,), 150, 0.43, False),
}


def _mosaic(shape):
    records = np.array_split(np.arange(shape[0]), 2)
    return lp.StackedHankel(
        *(lp.MappedHankel(lp.Hankel1D(len(each), shape[0] // 4), shape=shape, index=each) for each in records)
    )


def _forward_backward(shape):
    forward = lp.Hankel1D(shape)
    return lp.StackedHankel(
        forward, lp.MappedHankel(forward, index=np.arange(shape[0])[::-1], conjugate=True)
    )


STRUCTURES = {
    "plain": lp.MultilevelHankel,
    "weighted": lambda shape: lp.MappedHankel(lp.Hankel1D(shape), scale=np.linspace(1, 2, shape[0])),
    "mosaic": _mosaic,
    "forward-backward": _forward_backward,
}


def sizes(*values):
    """Return the values, or only the first if LPPG_NB_SMALLEST is set, as it is in CI."""
    return list(values[:1] if os.environ.get("LPPG_NB_SMALLEST") else values)


def shape_of(size, levels):
    """Split a power of two as evenly as possible over some axes."""
    bits = size.bit_length() - 1
    return tuple(2 ** ((bits + axis) // levels) for axis in range(levels))


def draw(shape, rank, observed=0.3, damped=False, noise=0.0, seed=1):
    return lp.synthetic.make_problem(shape, rank, observed=observed, damped=damped, noise=noise, rng=seed)


def complex_normal(rng, shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0]


def skip_unless(holds):
    """Skip a benchmark, from its setup, on a release that lacks what it needs."""
    if not holds:
        raise NotImplementedError


def paper_bound(n, r):
    return r**4 * n + r**3 * n * np.log2(n)


def slope(x, y):
    """Return the exponent of a power law."""
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def step_seconds(samples, rank, operator=None):
    """Return the median time of LPPG's first steps. The callback holds them in double precision."""
    options = {"method": lp.LPPG(beta=1e-6), "tol": 0, "max_iter": 8, "workers": 1}
    history = lp.recover(samples, rank, operator=operator, callback=lambda _: None, **options).history
    require(
        len(history.seconds) == 8 and history.objective[-1] <= history.objective[0], "LPPG did not descend"
    )
    return float(np.median(np.diff(history.seconds)))


def require(holds, what):
    """Fail the benchmark, so that a wrong answer reports no time."""
    if not holds:
        raise RuntimeError(f"Wrong answer: {what}")


def steps_to_goal(problem, method):
    """Return the number of steps after which the error is below GOAL, or None if it never is."""

    def stop_at_goal(step):
        if lp.nmse(step.signal, problem.truth) < GOAL:
            raise StopIteration

    rank = len(problem.amplitude)
    result = lp.recover(
        problem.samples, rank, method=method, tol=0, max_iter=400, callback=stop_at_goal, workers=1
    )
    return result.n_iter if result.status is lp.Status.STOPPED else None


def least_seconds(call, repeats=5, prepare=lambda: None):
    times = []
    for _ in range(repeats):
        prepare()
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


class Timed:
    """Settings that keep the whole suite short: few repeats, in one round."""

    rounds = 1
    repeat = (3, 15, 0.5)
    warmup_time = 0.0
