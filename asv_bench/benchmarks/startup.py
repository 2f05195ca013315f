"""Import and a first small recovery, in a new process."""

import os
import subprocess
import sys
import tempfile

from .common import sizes

FIRST_CALL = """
import lppg_nb as lp
problem = lp.synthetic.make_problem(255, 3, observed=0.5)
assert lp.nmse(lp.recover(problem.samples, 3, method={method!r}).signal, problem.truth) < 1e-4
"""


class _NewProcess:
    rounds = number = 1
    repeat = 3
    warmup_time = 0.0

    def run(self, code, **environment):
        subprocess.run([sys.executable, "-c", code], env=os.environ | environment, check=True)


class Import(_NewProcess):
    def time_import(self):
        self.run("import lppg_nb")


class WarmCache(_NewProcess):
    params, param_names = [sizes("auto", "lppg")], ("method",)

    def setup(self, method):
        self.time_first_call(method)

    def time_first_call(self, method):
        self.run(FIRST_CALL.format(method=method))


class FirstUse(_NewProcess):
    """With an empty cache, so that every kernel is compiled."""

    params, param_names = [sizes("auto", "lppg")], ("method",)
    repeat = 1

    def time_first_call(self, method):
        with tempfile.TemporaryDirectory() as cache:
            self.run(FIRST_CALL.format(method=method), NUMBA_CACHE_DIR=cache)
