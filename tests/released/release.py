"""What the tests of the released interface use. `write` makes the files here, with that commit installed."""

import gzip
import inspect
import json
import pickle
from pathlib import Path

import numpy as np

import lppg_nb as lp

FOLDER = Path(__file__).parent
TIME = np.arange(16)
TRUTH = np.exp((0.5j - 0.01) * TIME) + 2 * np.exp(-1.3j * TIME)
SAMPLES = np.where(TIME % 5 == 3, np.nan, TRUTH + 1e-4 * np.cos(TIME**2))
METHODS = (
    lp.LPPG(beta=0.05, stop="change"),
    lp.MPG(alpha=1e-9),
    lp.StandardPG(),
    lp.Reweighted(inner_tol=0.1),
    lp.FIHT(beta=2.0),
    lp.PGD(),
    lp.Cadzow(denoise=False),
    lp.EMaC(),
)


class Labelled(lp.Hankel1D):
    """A user's subclass, with an attribute of its own."""

    def __init__(self, n, label):
        super().__init__(n)
        self.label = label


def surface():
    """Return every public name and member, with the parameters of those that can be called."""
    names = {name: getattr(lp, name) for name in lp.__all__}
    for module in ("synthetic", "testing"):
        names |= {f"{module}.{name}": getattr(names[module], name) for name in names[module].__all__}
    steps = []
    names |= {"History": type(lp.recover(SAMPLES, callback=steps.append).history), "Step": type(steps[0])}
    found = {}
    for name, value in names.items():
        built = inspect.isclass(value) and issubclass(value, lp.Method | lp.HankelOperator | lp.Operand)
        found[name] = _parameters(value) if built or inspect.isfunction(value) else []
        if value is lp.Status:
            found |= {f"Status.{status.name}={status.value}": [] for status in value}
        elif inspect.isclass(value) and not issubclass(value, Warning):
            owner = steps[0] if name == "Step" else value
            for member in sorted({*dir(owner), *getattr(value, "__dataclass_fields__", ())}):
                if not member.startswith("_"):
                    function = getattr(value, member, None)
                    found[f"{name}.{member}"] = _parameters(function) if inspect.isfunction(function) else []
    return found


def _parameters(function):
    listed = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, repr(each.default)] for each in listed if each.name[0] != "_"]


def objects():
    """Return one of each class, with its caches filled where it has any."""
    asked, operator, operand = lp.recover(SAMPLES), lp.Hankel1D(16, 7), lp.Operand(TRUTH[:3])
    operand.cached(lp.Hankel1D(3).apply)
    return {
        "modal": lp.recover(SAMPLES),
        "modes": asked.modes(0.5),
        "asked": asked,
        "singular values": asked.singular_values,
        "low-rank": lp.recover(SAMPLES, 2, operator=operator, method=METHODS[0]),
        "real modes": lp.recover(TRUTH.real).modes(),
        "history": asked.history,
        "batch": lp.recover_batch([SAMPLES, 2 * SAMPLES], axes=1),
        "operators": (operator, lp.BlockHankel2D((3, 4)), lp.MultilevelHankel((2, 3, 4), (1, 2, 2))),
        "subclass": Labelled(16, "mine"),
        "operand": operand,
        "methods": METHODS,
        "problem": lp.synthetic.make_problem(3, 1),
        "status": lp.Status.UNRELIABLE,
        "warning": lp.ConvergenceWarning("text"),
    }


def later_objects():
    """Return what format 3 was the first to be tested with: labels, error bars and composed operators."""
    import pandas as pd
    import xarray as xr

    dates = pd.date_range("2024-03-30", periods=len(TIME), freq="h", tz="Europe/Paris")
    series = pd.Series(SAMPLES, dates).dropna()
    months = pd.date_range("2024", periods=len(TIME), freq="ME")
    counted = xr.DataArray([SAMPLES], {"k": TIME, "when": ("k", months)}, ("site", "k"))
    operator = lp.Hankel1D(16, 7)
    return {
        "dates": dates,
        "dated": lp.recover(series),
        "text": lp.recover(series.set_axis(series.index.astype(str))),
        "dated batch": lp.recover_batch(counted, axes="k"),
        "uneven": lp.find_modes(series, series.index),
        "error bars": lp.recover(SAMPLES).filled_std,
        "composed": lp.StackedHankel(operator, lp.MappedHankel(operator, index=TIME[::-1], conjugate=True)),
    }


def write(number):
    """Write the surface, and the pickles of the installed commit, whose format has this number."""
    rows = ",\n".join(f"{json.dumps(name)}: {json.dumps(value)}" for name, value in surface().items())
    (FOLDER / "surface.json").write_text("{\n" + rows + "\n}\n")
    stored = pickle.dumps(objects() | later_objects())
    (FOLDER / f"format_{number}.pickle.gz").write_bytes(gzip.compress(stored, mtime=0))
