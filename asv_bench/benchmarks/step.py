"""One LPPG step: its time, its counts, and both against the bounds on its cost."""

import numpy as np

from .common import INNER_TOLS, STRUCTURES, Timed, paper_bound, sizes, skip_unless, slope
from .stepper import HAS_PRIVATE_NAMES, Stepper, counting

SIZES = (2**8, 2**10, 2**12, 2**14, 2**16, 2**18)
RANKS = (2, 4, 8, 16, 32, 64)
# The rank at which the size is varied, and the size at which the rank is.
RANK, SIZE = 8, 2**12

_steppers = {}


def setup(*_):
    skip_unless(HAS_PRIVATE_NAMES)


def own_bound(n, r):
    return r**2 * n + r * n * np.log2(n)


class _Step(Timed):
    number = 1  # Setup runs before each sample, and puts back the spectra that a step drops.

    def hold(self, *key):
        if key not in _steppers:
            _steppers[key] = Stepper(*key)
        self.stepper = _steppers[key]
        self.stepper.prime()

    def time_step(self, *_):
        self.stepper.step()


class _Parts(_Step):
    def time_projection(self, *_):
        self.stepper.project()

    def time_mpg(self, *_):
        self.stepper.proximal()


class BySize(_Parts):
    params, param_names = (sizes(2**8, 2**12, 2**15, 2**18), sizes(1, 2, 3)), ("n", "levels")

    def setup(self, n, levels):
        self.hold(n, RANK, levels)


class ByRank(_Parts):
    params, param_names = [sizes(*RANKS)], ("r",)

    def setup(self, r):
        self.hold(SIZE, r)


class Composed(_Step):
    params, param_names = (sizes(2**10, 2**13, 2**16), list(STRUCTURES)), ("n", "structure")

    def setup(self, n, structure):
        self.hold(n, RANK, 1, "default", 1, False, structure)


class Exact(_Parts):
    """The paper's exact inner solves."""

    params, param_names = (sizes(*SIZES[:4:2]), sizes(2, 32)), ("n", "r")

    def setup(self, n, r):
        self.hold(n, r, 1, "exact")


class Workers(_Step):
    params, param_names = (sizes(2**8, 2**18), [1, 2, None]), ("n", "workers")

    def setup(self, n, workers):
        self.hold(n, RANK, 1, "default", workers)


class Counts:
    """Free of timing noise, but blind to a loop that has become slower; `Guard` sees that."""

    params = (sizes(2, 16), sizes(1, 3), list(INNER_TOLS))
    param_names = ("r", "levels", "accuracy")
    unit = "per step"

    def setup(self, r, levels, accuracy):
        stepper = Stepper(SIZE, r, levels, accuracy)
        with counting() as self.counts:
            stepper.step()

    def track_ffts(self, *_):
        return self.counts["ffts"]

    def track_cg_steps(self, *_):
        return self.counts["cg"]


class Bounds:
    """A step's time over a bound: level where the bound is tight, falling where it is loose."""

    params = (sizes(2**10, 2**13), sizes(2, 32), list(INNER_TOLS))
    param_names = ("n", "r", "accuracy")
    unit = "ns"

    def setup(self, n, r, accuracy):
        self.nanoseconds = 1e9 * Stepper(n, r, 1, accuracy).seconds()

    def track_over_paper_bound(self, n, r, _):
        return self.nanoseconds / paper_bound(n, r)

    def track_over_own_bound(self, n, r, _):
        return self.nanoseconds / own_bound(n, r)


class Limit:
    """How far a step is from the time of its bare FFTs and matrix products."""

    params, param_names = [sizes((2**10, 8), (2**12, 20), (2**16, 20), (2**14, 64))], ("n, r",)
    unit = "time over that of FFTW and BLAS"

    def track_over_bare_work(self, case):
        return float(1 / Stepper(*case).shares().sum())


class Real:
    params, param_names = (sizes(2**10, 2**14, 2**16), sizes(1, 2)), ("n", "levels")
    unit = "time over a complex step's"

    def track_over_complex(self, n, levels):
        return _ratio(*(Stepper(n, 20, levels, real=real) for real in (True, False)))


class Exponents:
    params, param_names = [list(INNER_TOLS)], ("accuracy",)
    unit = "exponent"

    def track_in_n_over_log_n(self, accuracy):
        ns = [2**10, *sizes(2**12, 2**14, 2**16)][: 3 if accuracy == "exact" else None]
        return slope(ns, [Stepper(n, RANK, 1, accuracy).seconds() / np.log(n) for n in ns])

    def track_in_r(self, accuracy):
        ranks = [4, *sizes(8, 16, 32, 64)]
        return slope(ranks, [Stepper(SIZE, r, 1, accuracy).seconds() for r in ranks])


class Threads:
    params, param_names = [sizes(2**10, 2**15, 2**18)], ("n",)
    unit = "time over one worker's"

    def track_two_workers(self, n):
        return _over_one_worker(n, 2)

    def track_default_workers(self, n):
        return _over_one_worker(n, None)


def _over_one_worker(n, workers):
    return _ratio(*(Stepper(n, 10, workers=count) for count in (workers, 1)))


def _ratio(*steppers):
    # Alternating the two exposes both to the same noise.
    first, second = np.min([[stepper.seconds() for stepper in steppers] for _ in range(3)], axis=0)
    return float(first / second)
