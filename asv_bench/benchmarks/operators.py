"""An operator's products, and a whole LPPG step on it.

To time a plugin, set LPPG_NB_OPERATOR to the name of its entry point, to ``module:Class`` or to
``file.py:Class``. LPPG_NB_SHAPES, such as "32x32 64x64", sets the shapes of its signals.
"""

import os
import pkgutil
import runpy
from importlib.metadata import entry_points
from math import prod

import numpy as np
from threadpoolctl import threadpool_limits

import lppg_nb as lp

from .common import Timed, complex_normal, paper_bound, require, sizes, slope, step_seconds

RANK = 8
GIVEN_SHAPES = os.environ.get("LPPG_NB_SHAPES", "").split()
SHAPES = GIVEN_SHAPES or sizes("256", "65536", "256x256", "32x32x32")
DENSE_SHAPES = GIVEN_SHAPES or sizes("256", "32x32", "12x12x12")
STEP_SHAPES = GIVEN_SHAPES or ["1024", *sizes("4096", "16384")]
STEP_RANKS = [4, *sizes(8, 16, 32)]


def operator_for(shape):
    name = os.environ.get("LPPG_NB_OPERATOR", "lppg_nb:MultilevelHankel")
    source, _, member = name.rpartition(":")
    if not source:
        factory = entry_points(group="lppg_nb.operators")[name].load()
    else:
        factory = runpy.run_path(source)[member] if source.endswith(".py") else pkgutil.resolve_name(name)
    return factory(tuple(map(int, shape.split("x"))), window=None)


def seconds_of_step(shape, rank):
    """Time a step on half the entries of tones on the FFT's grid, which have low rank under most lifts."""
    operator, rng = operator_for(shape), np.random.default_rng(0)
    spectrum = np.zeros(operator.signal_shape, complex)
    spectrum.flat[rng.choice(spectrum.size, rank, replace=False)] = 1
    seen = (rng.random(spectrum.shape) < 0.5) | (operator.weights() == 0)
    samples = np.where(seen, np.fft.fftn(spectrum), np.nan)
    return min(step_seconds(samples, rank, operator) for _ in range(3))


def size_of(shape):
    return prod(map(int, shape.split("x")))


class WholeStep:
    """The cost of a step against the paper's O(r^4 n + r^3 n log n)."""

    def track_exponent_in_n(self):
        ns = [size_of(shape) for shape in STEP_SHAPES]
        require(len(set(ns)) > 1, "an exponent needs shapes of two sizes")
        return slope(ns, [seconds_of_step(shape, RANK) for shape in STEP_SHAPES] / np.log(ns))

    track_exponent_in_n.pretty_name = "operators.WholeStep: exponent in n, beside log n (the target is 1)"
    track_exponent_in_n.unit = "exponent"

    def track_exponent_in_r(self):
        return slope(STEP_RANKS, [seconds_of_step(STEP_SHAPES[-1], rank) for rank in STEP_RANKS])

    track_exponent_in_r.pretty_name = "operators.WholeStep: exponent in r (the target is at most 4)"
    track_exponent_in_r.unit = "exponent"

    def track_over_target(self, shape):
        return 1e9 * seconds_of_step(shape, RANK) / paper_bound(size_of(shape), RANK)

    track_over_target.params, track_over_target.param_names = [STEP_SHAPES], ("shape",)
    track_over_target.unit = "ns for each unit of r^4 n + r^3 n log n"


class _Products(Timed):
    param_names = ("shape",)

    def setup(self, shape):
        self.operator = operator_for(shape)
        rng = np.random.default_rng(0)
        self.signal, self.core = (
            complex_normal(rng, self.operator.signal_shape),
            complex_normal(rng, (RANK, RANK)),
        )
        self.left, self.right = (
            lp.Operand(complex_normal(rng, (RANK, side))) for side in self.operator.matrix_shape
        )
        self.threads = threadpool_limits(1)

    def teardown(self, _):
        self.threads.restore_original_limits()


class Dense(_Products):
    params = (DENSE_SHAPES,)

    def setup(self, shape):
        super().setup(shape)
        self.matrix = self.operator.apply(self.signal)
        expected = self.operator.weights() * self.signal
        require(
            lp.nmse(self.operator.adjoint(self.matrix), expected) < 1e-9,
            "adjoint(apply(x)) is not weights * x",
        )

    def time_apply(self, _):
        self.operator.apply(self.signal)

    def time_adjoint(self, _):
        self.operator.adjoint(self.matrix)

    def time_weights(self, _):
        self.operator.weights()


class MatrixFree(_Products):
    """As in a solver, the factors' transforms are cached and the signal is new."""

    params = (SHAPES,)

    def setup(self, shape):
        super().setup(shape)
        results = self.time_matmat(shape), self.time_rmatmat(shape), self.time_compress(shape)
        traces = (
            np.vdot(self.left.array, results[0]),
            np.vdot(self.right.array, results[1]),
            np.trace(results[2]),
            np.vdot(self.time_adjoint_outer(shape), self.signal),
        )
        mixed = np.vdot(self.time_adjoint_factored(shape), self.signal), np.vdot(self.core, results[2])
        require(
            np.allclose(traces, traces[0]) and np.allclose(*mixed),
            "the products are not each other's adjoints",
        )

    def time_matmat(self, _):
        return self.operator.matmat(lp.Operand(self.signal), self.right)

    def time_rmatmat(self, _):
        return self.operator.rmatmat(lp.Operand(self.signal), self.left)

    def time_compress(self, _):
        return self.operator.compress(lp.Operand(self.signal), self.left, self.right)

    def time_adjoint_outer(self, _):
        return self.operator.adjoint_outer(self.left, self.right)

    def time_adjoint_factored(self, _):
        return self.operator.adjoint_factored(self.left, self.core, self.right)
