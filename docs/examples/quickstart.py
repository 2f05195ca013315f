"""Recover a built-in signal with 70% missing, or the .npy file named (NaN marks its gaps)."""

import argparse
import time

import numpy as np

import lppg_nb as lp

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?", help="a .npy array of any dimension")
parser.add_argument("--save", metavar="FILE", help="write the recovered signal to this .npy file")
parser.add_argument("--plot", metavar="FILE", help="draw the result in this image; needs the plot extra")
arguments = parser.parse_args()

problem = lp.synthetic.make_problem(512, 5, observed=0.3, noise=0.1, rng=1)
try:
    samples = np.load(arguments.file) if arguments.file else problem.samples
    start = time.perf_counter()
    result = lp.recover(samples)
except (OSError, EOFError, TypeError, ValueError) as error:
    parser.error(f"{arguments.file}: {error}")

print(result)
print(f"{result.message} It took {time.perf_counter() - start:.2f} s; the first run ever also compiles.")
if not arguments.file:
    print(f"Error against the true signal: {lp.nmse(result.signal, problem.truth):.3f}, from noise of 0.1.")
print(result.modes())
if arguments.save:
    np.save(arguments.save, result.signal)
if arguments.plot:
    result.plot().savefig(arguments.plot, dpi=80)
