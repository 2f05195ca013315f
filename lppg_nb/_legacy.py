"""Reading older pickles. Those of format 1 name private modules, and hold each whole ``__dict__``."""

import sys
from math import prod
from types import ModuleType
from typing import Any

import numpy as np

from ._input.labelled.labels import Labels
from ._methods.mpg import ProximalMethod
from ._models.modal import packed_row
from ._operators.base import Operand
from ._operators.multilevel import MultilevelHankel
from ._output.batch_result import BatchResult
from ._output.modes import Modes
from ._output.result import ConvergenceWarning, Result
from ._runtime.pickling import MIGRATIONS, Values
from ._solver.channels import Layout
from ._solver.monitor import Step
from ._solver.state import History, Status


class _Private:
    """Stands in for any private class. A migration reads its attributes, or drops it as a cache."""


# The modules that have moved. The others still define the classes that they did.
_OLD_MODULES: dict[str, dict[str, type]] = {
    "_batch.result": {"BatchResult": BatchResult},
    "_methods.monitor": {"Step": Step},
    "_methods.state": {"History": History, "Status": Status},
    "_modes": {},
    "_modes.fit": {"Fit": _Private, "Linearisation": _Private},
    "_modes.modes": {"Modes": Modes},
    "_modes.scatter": {"Scatter": _Private},
    "_observations": {"Observations": _Private},
    "_operators.fourier": {"Fourier": _Private},
    "_record": {"Record": _Private},
    "_result": {"ConvergenceWarning": ConvergenceWarning, "Result": Result},
}


def _from_format_1(instance: Any, state: Any) -> Values:
    # Beside a __dict__, or in place of one, a class with slots stored a second dictionary.
    parts = state if isinstance(state, tuple) else (state,)
    values = {name: value for part in parts for name, value in (part or {}).items()}
    caches: tuple[str, ...] = ()
    if isinstance(instance, Result):
        record = vars(values["_record"])
        observations = vars(record["observations"])
        if observations["real"]:  # Real samples were held as complex ones.
            observations["samples"] = observations["samples"].real.copy()
        values["_record"] = record | {"observations": observations, "first_exponents": None}
        values["_record"] |= {"terms": 0, "gains": 1.0, "undamped": False, "chooses_modes": False}
        values["_record"]["labels"] = Labels.of(None, record["signal"].shape).values()
        values["model"] = "modes" if record["exponents"] is not None or not record["rank"] else "low-rank"
        caches = ("_fit", "singular_values")
    elif isinstance(instance, Modes):
        values |= {"trend": values["amplitude"][:0].real, "origin": 0.0, "_clocks": ()}
    elif isinstance(instance, BatchResult):
        values["_record"] = None
        caches = ("window",)
    elif isinstance(instance, MultilevelHankel):
        caches = ("_positions", "_whole", "_rows", "_columns", "_dense", "_offsets")
    elif isinstance(instance, ProximalMethod):
        values["anderson"] = 0
    elif isinstance(instance, Operand):
        caches = ("_memo",)
    return {name: value for name, value in values.items() if name not in caches}


def _from_format_2(instance: Any, values: Values) -> Values:
    if isinstance(instance, Result):
        return values | {"_record": values["_record"] | {"spread": None}}
    return values


def _from_format_3(instance: Any, values: Values) -> Values:
    if isinstance(instance, Result):
        record = dict(values["_record"])
        final = record.pop("exponents")
        lost = record.pop("first_exponents")
        terms = record.pop("terms")
        gains = record.pop("gains")
        record["reading_std"] = record.pop("spread")
        record["observations"] = _with_sample_weights(record["observations"])
        record |= {"packed_fit": None, "fit_is_final": final is not None, "band": None}
        if (exponents := lost if final is None else final) is not None:
            layout = Layout(record["signal"].shape, record["time_axes"])
            record["packed_fit"] = packed_row(
                exponents, terms, np.ravel(gains) * np.ones(prod(layout.channel_shape))
            )
        return values | {"_record": _with_sample_weights(record)}
    if isinstance(instance, BatchResult) and values["_record"]:
        added = {"packed_fits": np.full(np.shape(values["rank"]), None), "band": None}
        return values | {"_record": _with_sample_weights(values["_record"] | added)}
    return values


def _from_format_4(instance: Any, values: Values) -> Values:
    if isinstance(instance, Result):
        added = {"has_matrix": False, "known_matrix": None, "is_direct": True}
        return values | {"_record": values["_record"] | added}
    return values


def _with_sample_weights(values: Values) -> Values:
    return {"sample_weights" if name == "trust" else name: value for name, value in values.items()}


def install() -> None:
    """Let `pickle` find the old names, and restate what it reads under them."""
    MIGRATIONS.update({1: _from_format_1, 2: _from_format_2, 3: _from_format_3, 4: _from_format_4})
    for name, classes in _OLD_MODULES.items():
        module = sys.modules[f"lppg_nb.{name}"] = ModuleType(f"lppg_nb.{name}")
        vars(module).update(classes)
