"""A table as rows of text, which LaTeX and Markdown then mark up."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

MISSING = "-"
NUMBER = r"-?(?:\d+\.?\d*(?:e[-+]\d+)?|inf)"
_FIGURE = re.compile(rf"[(\[<]? ?{NUMBER}(, {NUMBER})?[)\]%]?\**")
_OWN_DECIMALS = {"p_value": 4, "r_hat": 3, "ess_bulk": 0, "ess_tail": 0}
_MOST_DECIMALS = 6


@dataclass(frozen=True)
class Cells:
    """`head` has a row for each level of the columns. The first `stubs` columns name the rows."""

    head: list[list[str]]
    body: list[list[str]]
    stubs: int

    @classmethod
    def of(cls, table: pd.DataFrame, digits: int | None) -> "Cells":
        """With `digits` decimals, or as many as suit each column."""
        stubs = _levels(table.index)
        head = [[""] * len(stubs) + level for level in _levels(table.columns)]
        head[-1][: len(stubs)] = ["" if name is None else str(name) for name in table.index.names]
        columns = [_written(column, digits) for _, column in table.items()]
        return cls(head, [list(row) for row in zip(*stubs, *columns, strict=True)], len(stubs))

    def alignment(self, column: int) -> str:
        """Words go left ("l"), numbers right ("r"), and estimates over errors centre ("c")."""
        cells = [row[column] for row in self.body if row[column] not in ("", MISSING)]
        if column < self.stubs:
            return "l"
        if any(is_error(cell) for cell in cells):
            return "c"
        return "r" if all(map(is_figure, cells)) else "l"

    def rows(self, numbers: Iterable[int]) -> list[list[str]]:
        """Those of the body, where an outer label stands only in the first of its rows."""
        rows = [self.body[i] for i in numbers]
        return [
            [
                "" if i and j < self.stubs - 1 and row[: j + 1] == rows[i - 1][: j + 1] else cell
                for j, cell in enumerate(row)
            ]
            for i, row in enumerate(rows)
        ]


def is_figure(cell: str) -> bool:
    """Whether it is a number, perhaps in brackets or with stars."""
    return bool(_FIGURE.fullmatch(cell))


def is_error(cell: str) -> bool:
    """Whether it is in brackets, as what stands under an estimate is."""
    return cell[:1] + cell[-1:] in ("()", "[]")


def decimals_for(value: float, decimals: int, significant: int) -> int:
    """At least `decimals`, and enough to show so many digits that are not leading zeros."""
    if not math.isfinite(value) or value == 0 or (significant == 1 and round(value, decimals)):
        return decimals
    exponent = int(f"{value:.{significant - 1}e}".partition("e")[2])
    return max(decimals, significant - 1 - exponent)


def written(value: float, decimals: int, asked: int = 0) -> str:
    """With that many decimals, or with a power of ten if they are far more than were `asked`."""
    if math.isnan(value):
        return MISSING
    if abs(value) >= 1e9 or (decimals > max(_MOST_DECIMALS, asked) and 0 < abs(value) < 1e-3):
        return f"{value:.2e}"
    text = f"{value:.{decimals}f}"
    return text if float(text) else text.lstrip("-")


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """For a screen: each number to its own four digits."""
    cells = table.astype(object)
    for j, (name, column) in enumerate(table.items()):
        decimals = _OWN_DECIMALS.get(_last(name))
        cells.iloc[:, j] = [
            written(x, decimals) if decimals is not None and _is_real(x) else cell_text(x)
            for x in column
        ]
    return cells


def cell_text(value: object) -> str:
    """Four significant digits, or two decimals if that is more. A dash marks what is undefined."""
    if value is pd.NA or value is pd.NaT:
        return MISSING
    if not isinstance(value, float | np.floating):
        return str(value)
    if np.isnan(value):
        return MISSING
    return f"{value:.2f}" if 100 <= abs(float(value)) < 1e9 else f"{value:.4g}"


def _written(column: pd.Series, digits: int | None) -> list[str]:
    if column.dtype.kind == "M":
        return list(column.astype(str).where(column.notna(), MISSING))
    name = _last(column.name)
    sizes = np.array([abs(x) for x in column if _is_real(x) and np.isfinite(x)])
    if name in _OWN_DECIMALS:
        decimals, significant = _OWN_DECIMALS[name], 0
    elif digits is not None:
        decimals, significant = digits, 1
    elif (sizes == sizes.round()).all():
        decimals, significant = 0, 0
    else:
        decimals, significant = min(decimals_for(np.median(sizes[sizes > 0]), 2, 4), 4), 2

    def text(value: float) -> str:
        if name == "p_value" and value < 1e-4:
            return "<0.0001"
        needed = decimals_for(value, decimals, significant) if significant else decimals
        return written(value, needed, decimals)

    return [text(x) if _is_real(x) else MISSING if x is None else cell_text(x) for x in column]


def _is_real(value: object) -> bool:
    return isinstance(value, float | np.floating)


def _last(name: object) -> str:
    return str(name[-1] if isinstance(name, tuple) else name)


def _levels(index: pd.Index) -> list[list[str]]:
    levels = map(index.get_level_values, range(index.nlevels))
    return [
        [str(x) for x in (each.astype(str) if each.dtype.kind == "M" else each)] for each in levels
    ]
