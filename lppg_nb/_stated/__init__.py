"""Least squares, or Poisson likelihood, for a model that the user states.

`terms.py` has what users state, and `model.py` the same in numbers. `solve.py` adds the modes one at a time,
each from a scan (`scans.py`), and refines all by variable projection (`kernel.py`, on the functions of
`waves.py`). `errors.py` and `verdict.py` then give the standard errors and the status. Every array has a
first axis of records.
"""
