"""LPPG's step taken apart. This needs private names, so its benchmarks skip on releases that lack them."""

from contextlib import ExitStack, contextmanager
from dataclasses import replace
from unittest import mock

import numpy as np

import lppg_nb as lp

from .common import INNER_TOLS, STRUCTURES, draw, least_seconds, require, shape_of

try:
    from lppg_nb._fft.plans import Workspace
    from lppg_nb._input.arrays import screen
    from lppg_nb._input.scaling import Observations
    from lppg_nb._runtime.threads import using_workers
    from lppg_nb._solver.monitor import Monitor
except ImportError:
    HAS_PRIVATE_NAMES = False
else:
    HAS_PRIVATE_NAMES = hasattr(lp.LPPG, "_at_full_precision")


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
