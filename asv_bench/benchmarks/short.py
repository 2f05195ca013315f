"""Short sums of exponentials in noise: by the thousand, and one at a time."""

import numpy as np

import lppg_nb as lp

from .common import Timed, draw, least_seconds, require, sizes

NOISE = 0.05
# Length, rank and share observed.
RECORDS = {"64": (64, 2, 1.0), "128 with gaps": (128, 3, 0.5), "256": (256, 5, 1.0)}


def _draw(record, seed):
    return draw(*RECORDS[record], damped=True, noise=NOISE, seed=seed)


def _rank(record, rank):
    return RECORDS[record][1] if rank == "given" else None


class ManyShort:
    """The inverse of slices a second, since asv takes a rise for a regression."""

    params, param_names = (sizes(*RECORDS), ["given", "chosen"]), ("record", "rank")
    unit = "seconds a slice"
    slices = sizes(32, 1000)[-1]

    def setup(self, record, rank):
        problems = [_draw(record, seed) for seed in range(self.slices)]
        self.samples, self.rank = np.array([each.samples for each in problems]), _rank(record, rank)
        result = self.recover()
        error = lp.nmse(result.signal, [each.truth for each in problems])
        require(error < NOISE * 0.6, f"the error is {error}")
        right = np.mean([len(table) == RECORDS[record][1] for table in result.modes()])
        require(right > 0.8, f"only {right:.0%} of the tables have the right length")

    def recover(self):
        return lp.recover_batch(self.samples, self.rank, axes=1, workers=1)

    def track_recover(self, *_):
        return least_seconds(self.recover, 3) / self.slices

    def track_recover_with_tables(self, *_):
        return least_seconds(lambda: self.recover().modes(), 3) / self.slices


class OneShort(Timed):
    params, param_names = (sizes(*RECORDS), ["given", "chosen"]), ("record", "rank")

    def setup(self, record, rank):
        self.problem, self.rank = _draw(record, 1), _rank(record, rank)
        result = lp.recover(self.problem.samples, self.rank, workers=1)
        error, count = lp.nmse(result.signal, self.problem.truth), len(result.modes())
        require(error < NOISE * 0.6, f"the error is {error}")
        require(count == RECORDS[record][1], f"the table has {count} modes")

    def time_recover_with_table(self, *_):
        lp.recover(self.problem.samples, self.rank, workers=1).modes()
