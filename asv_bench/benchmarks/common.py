"""Problems, timers and counters that the benchmarks share."""

import os
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from unittest import mock

import numpy as np

import lppg_nb as lp
from lppg_nb._fft.plans import Workspace
from lppg_nb._input.arrays import screen
from lppg_nb._input.scaling import Observations
from lppg_nb._runtime.threads import using_workers
from lppg_nb._solver.monitor import Monitor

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


class Stepper:
    """LPPG held at its fourth iterate, in double precision. States are immutable, so it can be repeated."""

    def __init__(self, size, rank, levels=1, accuracy="default", workers=1, real=False, structure="plain"):
        self.method, self.workers = lp.LPPG(beta=1e-6, inner_tol=INNER_TOLS[accuracy]), workers
        self.size, self.rank = size, rank
        samples = draw(shape_of(size, levels), rank).samples
        samples = samples.real if real else samples
        operator, monitor = STRUCTURES[structure](samples.shape), Monitor(np.copy, None)
        self.problem = Observations.of(*screen(samples, None, None)).problem(
            operator, np.random.default_rng(0), monitor
        )
        with self.threads():
            self.state = replace(self.method._start(self.problem, rank, None), rough=False)
            for _ in range(3):
                before, self.state = self.state, self.method._step(self.problem, self.state)
                require(
                    self.state.objective < before.objective or np.isnan(before.objective),
                    "the objective rose",
                )
        self.prime()

    def threads(self):
        return using_workers(self.workers, self.size)

    def prime(self):
        """Restore the factors' cached spectra, which a step finds in place and then drops."""
        with self.threads():
            self.state.matrix.summed(self.problem.operator)

    def step(self):
        with self.threads():
            return self.method._step(self.problem, self.state)

    def project(self):
        with self.threads():
            return self.method._project(self.problem, self.state)

    def proximal(self):
        with self.threads():
            return self.method._descend(self.problem, self.state, self.state.matrix, self.state.signal, None)

    def seconds(self):
        return least_seconds(self.step, prepare=self.prime)

    def shares(self):
        """Return the shares of a complex step that its FFTs and its five matrix products take alone."""
        executed, fetch, n, r = [], Workspace.plans, self.size, self.rank

        def record(*arguments):
            lines, plans = fetch(*arguments)
            executed.extend(plans)
            return lines, plans

        self.prime()
        with mock.patch.object(Workspace, "plans", record):
            self.step()
        core, spectra, factor = (np.ones((r, width), complex) for width in (r, n, n // 2))
        other, conjugate, out = spectra.copy(), factor.copy(), spectra.copy()

        def zero():
            for plan in set(executed):
                plan.input_array.fill(0)

        def transforms():
            return [plan.execute() for plan in executed]

        def products():
            np.matmul(core, spectra, out=out), other @ spectra.T
            return factor @ conjugate.T, factor @ conjugate.T, core @ factor

        with self.threads():
            rounds = [
                (self.seconds(), least_seconds(transforms, prepare=zero), least_seconds(products))
                for _ in range(3)
            ]
        whole, *parts = np.min(rounds, axis=0)
        return np.divide(parts, whole)


@contextmanager
def counting():
    """Count transforms where their plans are fetched, and CG steps by the one product that each makes."""
    counts = {"ffts": 0, "cg": 0}

    def counted(owner, name, key, amount):
        original = getattr(owner, name)

        def wrapper(self, *arguments):
            counts[key] += amount(self)
            return original(self, *arguments)

        return mock.patch.object(owner, name, wrapper)

    with ExitStack() as stack:
        stack.enter_context(counted(Workspace, "plans", "ffts", lambda workspace: len(workspace.spectra)))
        stack.enter_context(counted(lp.MultilevelHankel, "adjoint_factored", "cg", lambda _: 1))
        yield counts
