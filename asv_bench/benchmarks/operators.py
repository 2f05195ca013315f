"""The operator products. Set LPPG_NB_OPERATOR to a registered name to time a plugin of your own."""

import os

import numpy as np

import lppg_nb as lp
from lppg_nb._operators.registry import resolve
from lppg_nb._runtime.arrays import complex_normal
from lppg_nb._runtime.threads import using_workers

from .common import Timed, require, sizes

RANK = 8
SHAPES = os.environ.get("LPPG_NB_SHAPES", "").split() or sizes("256", "65536", "256x256", "32x32x32")
DENSE_SHAPES = os.environ.get("LPPG_NB_SHAPES", "").split() or sizes("256", "32x32", "12x12x12")


class _Products(Timed):
    param_names = ("shape",)

    def setup(self, shape):
        # Resolving a plugin also checks it against the contract.
        self.operator = resolve(os.environ.get("LPPG_NB_OPERATOR"), tuple(map(int, shape.split("x"))), None)
        rng = np.random.default_rng(0)
        self.signal, self.core = (
            complex_normal(rng, self.operator.signal_shape),
            complex_normal(rng, (RANK, RANK)),
        )
        self.left, self.right = (
            lp.Operand(complex_normal(rng, (RANK, side))) for side in self.operator.matrix_shape
        )
        self.threads = using_workers(1, 0)
        self.threads.__enter__()

    def teardown(self, _):
        self.threads.__exit__(None, None, None)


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
