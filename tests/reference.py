"""Dense constructions that share no code with the library."""

import os
import subprocess
import sys
import textwrap

import numpy as np

import lppg_nb as lp


def draw(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def thin(rng, signal, share):
    return np.where(rng.random(np.shape(signal)) < share, signal, np.nan)


def run_python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-P", "-c", textwrap.dedent(code)],  # Not the checkout, which would compile anew.
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=240,
        check=False,
    )
    assert done.returncode == 0, f"Exit code {done.returncode}. {done.stderr}"
    return done.stdout


class Dense:
    """The multilevel Hankel lift as a table of indices."""

    def __init__(self, shape, window=None):
        window = window or tuple(n // 2 + 1 for n in shape)
        positions = tuple(n + 1 - p for n, p in zip(shape, window, strict=True))
        self.shape = shape
        self.index = np.array(
            [
                [np.ravel_multi_index(np.add(i, j), shape) for j in np.ndindex(positions)]
                for i in np.ndindex(window)
            ]
        )
        self.weights = np.bincount(self.index.ravel()).reshape(shape)

    def lift(self, signal):
        return np.ravel(signal)[self.index]

    def sums(self, matrix):
        signal = np.zeros(self.weights.size, complex)
        np.add.at(signal, self.index, matrix)
        return signal.reshape(self.shape)


def truncated(matrix, rank):
    u, sigma, vh = np.linalg.svd(matrix, full_matrices=False)
    return u[:, :rank], sigma[:rank], vh[:rank]


def best_rank(matrix, rank):
    u, sigma, vh = truncated(matrix, rank)
    return u * sigma @ vh


def oracle_error(problem):
    """Error of the fit linearised at the truth, which attains the Cramer-Rao bound."""
    grid = np.indices(problem.truth.shape).reshape(problem.truth.ndim, -1).T
    exponents = (2j * np.pi * problem.frequency - problem.damping).reshape(len(problem.amplitude), -1)
    atoms = np.exp(grid @ exponents.T)
    design = np.hstack([atoms, *(atoms * time[:, None] for time in grid.T)])
    seen = np.isfinite(problem.samples).ravel()
    shift = np.linalg.lstsq(design[seen], (problem.samples - problem.truth).ravel()[seen])[0]
    return np.linalg.norm(design @ shift) / np.linalg.norm(problem.truth)


class Toeplitz(lp.HankelOperator):
    """A plugin with only the three required methods."""

    def __init__(self, size):
        super().__init__((2 * size - 1,), (size, size))
        self.index = np.subtract.outer(np.arange(size), np.arange(size)) + size - 1

    def apply(self, signal):
        return signal[self.index]

    def adjoint(self, matrix):
        signal = np.zeros(self.signal_shape, complex)
        np.add.at(signal, self.index, matrix)
        return signal

    def weights(self):
        return np.bincount(self.index.ravel()).astype(float)
