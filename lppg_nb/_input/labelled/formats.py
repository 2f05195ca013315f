"""The formats in which a column of text might state dates."""

import re
import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

# Formats are proposed by this many rows, spread over the column, and then tried on all rows.
PROPOSING_ROWS = 7

_CLOCK = re.compile(r"\d{1,2}:\d\d(?P<seconds>:\d\d)?(?P<fraction>\.\d+)?(?P<half> ?[AaPp][Mm])?$")
_FIELD = re.compile(r"(\d+|[A-Za-z]{3,})")
# The orders of day, month and year that are in use, for each count of fields.
_ORDERS = {2: ("my", "ym"), 3: ("dmy", "mdy", "ymd")}


def proposed_formats(text: Any) -> list[str]:
    """Return the formats that some rows suggest. The rows are not blank, and have no offset from UTC."""
    rows = np.linspace(0, len(text) - 1, PROPOSING_ROWS).astype(int)
    found: set[str] = set()
    for entry in set(text[rows]):
        found.update(guessed_formats(entry), _field_formats(entry))
        if clock := _CLOCK.search(entry):  # pandas guesses nothing for midnight on a clock of 12 hours.
            days = guessed_formats(entry[: clock.start()].rstrip())
            found.update(f"{each} {_clock_format(clock)}" for each in days)
    # May is both a short and a full name.
    found |= {each.replace("%B", "%b") for each in found} | {each.replace("%b", "%B") for each in found}
    return sorted(found)


def guessed_formats(entry: str) -> list[str]:
    """Return pandas' guesses, with the month first and with the day first."""
    from pandas.tseries.api import guess_datetime_format

    with warnings.catch_warnings(action="ignore"):  # pandas warns of the ambiguity that the caller settles.
        try:
            guesses = [guess_datetime_format(entry, dayfirst=each) for each in (False, True)]
        except (ValueError, OverflowError):
            return []
    # Nobody writes the year, then the day, then the month.
    return [each for each in guesses if each and not re.match("%Y.*%d.*%m", each)]


def _field_formats(entry: str) -> Iterator[str]:
    """Yield formats that pandas does not guess: years of two digits, months alone, and clocks of 12 hours."""
    clock = _CLOCK.search(entry)
    pieces = _FIELD.split(entry[: clock.start()] if clock else entry)
    fields = pieces[1::2]
    if "%" in entry or (len(fields) == 2 and not _is_month_and_year(entry, fields)):
        return
    for order in _ORDERS.get(len(fields), ()):
        for codes in product(*map(_codes, order, fields)):
            pieces[1::2] = codes
            yield "".join(pieces) + (_clock_format(clock) if clock else "")


def _is_month_and_year(entry: str, fields: list[str]) -> bool:
    """Say whether two fields can be neither a day and a month nor a decimal number."""
    has_year = any(len(field) == 4 and field.isdigit() for field in fields)
    return has_year and not re.fullmatch(r"-?\d+[., ]\d+", entry)


def _codes(role: str, field: str) -> tuple[str, ...]:
    if not field.isdigit():
        return ("%b",) if role == "m" else ()
    if role == "y":
        return {2: ("%y",), 4: ("%Y",)}.get(len(field), ())
    return (f"%{role}",) if len(field) <= 2 else ()


def _clock_format(clock: re.Match[str]) -> str:
    codes = "%I:%M" if clock["half"] else "%H:%M"
    if clock["seconds"]:
        codes += ":%S"
    if clock["fraction"]:
        codes += ".%f"
    if clock["half"]:
        codes += " %p" if clock["half"].startswith(" ") else "%p"
    return codes
