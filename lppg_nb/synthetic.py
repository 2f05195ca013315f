"""Random test problems, drawn as in the simulations of Yao and Dai, and sampling schedules."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from math import prod
from typing import Any

import numpy as np

from ._runtime import arguments, memory
from ._runtime.arrays import Array, complex_normal
from ._runtime.pickling import Stored

__all__ = ["Problem", "make_problem", "poisson_gap"]

# The decay time on each axis is uniform between this and twice this. Further axes repeat the last.
_SHORTEST_DECAY = (8, 16, 64)
# The mean places of a schedule settle to within a point in this many rounds.
_SCHEDULE_ROUNDS = 60


@dataclass(frozen=True)
class Problem(Stored):
    """A signal ``sum amplitude * exp((2j * pi * frequency - damping) . t)`` and samples of it.

    Attributes
    ----------
    truth : numpy.ndarray
        The complex signal, on ``t = 0, 1, ...`` along each axis.
    samples : numpy.ndarray
        The signal plus noise, with NaN where it is not observed.
    frequency : numpy.ndarray, shape (rank,) or (rank, d)
        In cycles per sample, from -0.5 to 0.5 as in `lppg_nb.Modes`.
    damping : numpy.ndarray, shape (rank,) or (rank, d)
        Per sample.
    amplitude : numpy.ndarray, shape (rank,)
        Each mode's complex value at the origin.
    """

    truth: Array
    samples: Array
    frequency: Array
    damping: Array
    amplitude: Array


def make_problem(
    shape: int | Sequence[int],
    rank: int,
    *,
    observed: float = 1.0,
    damped: bool = False,
    noise: float = 0.0,
    rng: Any = None,
) -> Problem:
    """Draw a sum of exponentials and samples of it.

    Frequencies and phases are uniform. Magnitudes are ``1 + 10**(c / 2)`` with c uniform on [0, 1].

    Parameters
    ----------
    shape : int or tuple of int
        The length of each axis.
    rank : int
        Number of exponentials.
    observed : float, default 1.0
        Share of the entries observed, chosen uniformly.
    damped : bool, default False
        Draw decay times from 8 to 16 samples on the first axis, 16 to 32 on the second, and 64 to 128
        on the others.
    noise : float, default 0.0
        Norm of the complex Gaussian noise over that of the clean samples; 1 is 0 dB.
    rng : int or numpy.random.Generator, optional
        None is a fixed stream, so that repeated calls agree.

    Returns
    -------
    Problem

    Examples
    --------
    >>> problem = make_problem((16, 20), 3, observed=0.25, rng=1)
    >>> int(np.isfinite(problem.samples).sum()), problem.frequency.shape
    (80, (3, 2))
    """
    shape = arguments.lengths("shape", shape)
    rank = arguments.integer("rank", rank)
    count = max(1, round(arguments.number("observed", observed, most=1) * prod(shape)))
    noise = arguments.number("noise", noise, zero=True)
    memory.require(4 * prod(shape), f"A signal of shape {shape}", "Pass a smaller shape.")
    rng = arguments.generator(rng)

    frequency = rng.random((rank, len(shape))) - 0.5
    damping = np.zeros_like(frequency)
    if arguments.flag("damped", damped):
        shortest = np.take(_SHORTEST_DECAY, range(len(shape)), mode="clip")
        damping = 1 / rng.uniform(shortest, 2 * shortest, frequency.shape)
    amplitude = (1 + 10 ** (rng.random(rank) / 2)) * np.exp(2j * np.pi * rng.random(rank))
    truth = np.zeros(shape, complex)
    for size, exponents in zip(amplitude, 2j * np.pi * frequency - damping, strict=True):
        along_axes = [np.exp(z * np.arange(n)) for z, n in zip(exponents, shape, strict=True)]
        truth += size * reduce(np.multiply.outer, along_axes)

    seen = rng.choice(truth.size, count, replace=False)
    clean = truth.flat[seen]
    draw = complex_normal(rng, (count,))
    samples = np.full(shape, np.nan, complex)
    samples.flat[seen] = clean + noise * np.linalg.norm(clean) / np.linalg.norm(draw) * draw
    if len(shape) == 1:
        frequency = frequency[:, 0]
        damping = damping[:, 0]
    return Problem(truth, samples, frequency, damping, amplitude)


def poisson_gap(n: int, m: int, rng: Any = None) -> Array:
    """Draw a schedule for non-uniformly sampled NMR, after Hyberts, Takeuchi and Wagner.

    The gaps are Poisson, and lengthen as a quarter sine, so the schedule is dense where the signal is strong.

    Parameters
    ----------
    n : int
        Points on the grid.
    m : int
        Points to keep, at most `n`.
    rng : int or numpy.random.Generator, optional
        By default a fixed stream.

    Returns
    -------
    numpy.ndarray of int, shape (m,)
        Rising indices, from 0.

    Examples
    --------
    >>> poisson_gap(5, 5).tolist()
    [0, 1, 2, 3, 4]
    """
    n = arguments.integer("n", n)
    m = arguments.integer("m", m)
    rng = arguments.generator(rng)
    if m > n:
        raise ValueError(f"m is {m}, more than the {n} points of the grid. Pass at most n.")
    # Poisson gaps with a given sum are multinomial. Their means depend on their places, and so on each other.
    places = np.arange(m) * n / m
    spare = n - m
    for _ in range(_SCHEDULE_ROUNDS):
        shares = np.sin(np.pi / 2 * (places + 0.5) / (n + 1))
        shares /= shares.sum()
        places = (places + np.arange(m) + spare * (np.cumsum(shares) - shares)) / 2
    gaps = rng.multinomial(spare, shares)
    return np.arange(m) + np.cumsum(gaps) - gaps
