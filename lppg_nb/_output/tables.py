"""A table of modes as text that fits a terminal, and as HTML."""

import html
import shutil
from collections.abc import Sequence

import numpy as np

from .._runtime.arrays import Array

# Lines and rows of text are held to these, even in a larger window. HTML scrolls, so it may have more.
MOST_WIDTH = 120
MOST_ROWS = 20
MOST_HTML_COLUMNS = 40
MOST_HTML_ROWS = 200


def as_text(columns: dict[str, Array], trend: Array, names: Sequence[str] = ()) -> str:
    """Return the table. Where it is too wide, further channels go first, and then the errors."""
    width = min(shutil.get_terminal_size().columns, MOST_WIDTH)
    groups = _groups(columns, MOST_ROWS, names)

    def padded(groups: list[list[list[str]]]) -> list[str]:
        cells = [[cell.rjust(max(map(len, each))) for cell in each] for group in groups for each in group]
        return ["  ".join(row) for row in zip(*cells, strict=True)]

    shown = groups[: MOST_WIDTH // 10]
    fewest = 2 + 2 * sum(key.startswith("damping_std") for key in columns)
    while len(shown) > fewest and len(padded(shown)[0]) > width:
        shown.pop()
    if len(padded(shown)[0]) > width:
        shown = [[each for each in group if each[0] != "+-"] for group in shown]
    while len(shown) > 2 and len(padded(shown)[0]) > width:
        shown.pop()
    notes = _notes(columns, trend, MOST_ROWS, shown != groups)
    return "\n".join(padded(shown) + [note[:width] for note in notes])


def as_html(columns: dict[str, Array], trend: Array, names: Sequence[str] = ()) -> str:
    """Return the table for a notebook."""
    cells = [each for group in _groups(columns, MOST_HTML_ROWS, [*map(html.escape, names)]) for each in group]
    rows = [
        "".join(f"<{tag}>{cell.replace('+-', '&plusmn;')}</{tag}>" for cell in row)
        for index, row in enumerate(zip(*cells[:MOST_HTML_COLUMNS], strict=True))
        for tag in ["td" if index else "th"]
    ]
    notes = _notes(columns, trend, MOST_HTML_ROWS, len(cells) > MOST_HTML_COLUMNS)
    return f"<table><tr>{'</tr><tr>'.join(rows)}</tr></table>" + "".join(f"<p>{note}</p>" for note in notes)


def _groups(columns: dict[str, Array], rows: int, names: Sequence[str]) -> list[list[list[str]]]:
    """Return the cells by column, with each quantity's columns in a group."""
    numbers = [str(row) for row in range(len(next(iter(columns.values()))))]
    groups = [[["mode", *(names or numbers)[:rows]]]]
    for key, whole in columns.items():
        values = whole[:rows]
        if "_std" in key:
            fixable = not key.startswith("amplitude")
            groups[-1].append(
                ["+-", *("fixed" if value == 0 and fixable else f"{value:.1e}" for value in values)]
            )
        elif np.iscomplexobj(values):
            phases = [key.replace("amplitude", "phase"), *(f"{angle:.3f}" for angle in np.angle(values))]
            groups.append([phases, [key, *(f"{value:.5g}" for value in np.abs(values))]])
        else:
            groups.append([[key, *(f"{value:.7g}" for value in values)]])
    return groups


def _notes(columns: dict[str, Array], trend: Array, rows: int, narrowed: bool) -> list[str]:
    hidden = len(next(iter(columns.values()))) - rows
    missing = []
    if hidden > 0:
        missing.append(f"{hidden} more modes")
    if narrowed:
        missing.append("more columns")
    notes = [f"... and {' and '.join(missing)}, which to_dict() has"] if missing else []
    if len(trend):
        terms = (
            f"{each.flat[0]:.5g} t" + (f"^{power}" if power > 1 else "")
            for power, each in enumerate(trend, 1)
        )
        label = "trend of the first channel" if trend[0].size > 1 else "trend"
        notes.append(f"{label}: {', '.join(terms)}")
    return notes
