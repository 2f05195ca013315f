"""Warnings that point at the user's own line, however deep in the library they arise."""

import inspect
import warnings


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn the first caller outside the package."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "lppg_nb":
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)
