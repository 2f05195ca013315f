"""Time lppg_nb and its peers on one case, and compare their errors."""

import time
from functools import partial
from typing import NamedTuple

import numpy as np

import lppg_nb as lp


class Score(NamedTuple):
    """Our error over the peer's, and the processor seconds of each."""

    error: float
    ours: float
    theirs: float


def default(samples, **options):
    return lp.recover(samples, workers=1, **options).signal


def batch(samples, **options):
    return lp.recover_batch(samples, workers=1, **options).signal


def timed(call, repeats=1):
    """Return a call's value, and its least processor time."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        value = call()
        times.append(time.process_time() - start)
    return value, min(times)


def contest(samples, error, ours, *theirs):
    """Return the score against the most accurate peer."""
    best = min(theirs, key=lambda peer: error(peer(samples))) if len(theirs) > 1 else theirs[0]
    # The first of two runs may compile.
    our_estimate, our_time = timed(partial(ours, samples), 2)
    their_estimate, their_time = timed(partial(best, samples), 2)
    return Score(error(our_estimate) / error(their_estimate), our_time, their_time)


def race(record, seen, ours, *theirs, scale=1.0, noise=0.0):
    """Hold a contest on the withheld samples of a record. Only the samples that are seen get the noise."""
    withheld = ~seen & ~np.isnan(record)

    def error(estimate):
        return np.linalg.norm(((estimate - record) / scale)[withheld])

    return contest(np.where(seen, record + noise, np.nan), error, ours, *theirs)
