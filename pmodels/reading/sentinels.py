"""Numbers that stand for a missing value: those that a file declares, and those that show it."""

import re

import numpy as np
import pandas as pd

from pmodels.core.errors import listed
from pmodels.reading.grid import Notes
from pmodels.reading.layout import Layout

_ABSENT = (
    r"\b(?:missing|gaps|(?:not |un)available|no[ _]?(?:data|value|observation)s?|n/?a|nan|"
    r"fill[ _]?value|fehlend\w*|manquant\w*|faltantes?)\b"
)
_NUMBER = r"(?<![\w.,/-])-?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?(?![\w%/-]|[.,]\d)"
_VERB = "(?:mark|indicat|cod|denot|represent|record|enter|flagg)ed|shown|given|written|set"
_STATED = re.compile(
    rf"{_ABSENT}(?: \w+){{0,4}} (?:{_VERB}) (?:as|by|with|to)(?: an?| the value)? ({_NUMBER})|"
    rf"{_ABSENT}(?: values?| data| code)? ?(?:=|:(?= ?-)) ?({_NUMBER})|"
    rf"({_NUMBER}) ?(?:=|means|marks|denotes|indicates|stands for) ?(?:an? )?{_ABSENT}"
)
_CODE = re.compile(r"-99+(\.9+)?|999+|99+\.9+|-777+|-888+|7777+|8888+")
_HUGE = 1e30
_KEEP = "If that is wrong, give sentinels=False."


def declared_codes(layout: Layout) -> dict[float, str]:
    """The codes that the text around the data names, each with its row."""
    grid, codes = layout.grid, {}
    for row in np.setdiff1d(np.arange(len(grid.cells)), layout.rows):
        line = grid.line(row).lower().replace("\u2212", "-").replace("\u2013", "-")
        for sentence in re.split(r"\.\s|;", line[:2000].replace("_", " ")):
            if not re.search(_ABSENT, sentence):
                continue
            stated = {x for pair in _STATED.findall(sentence) for x in pair}
            for text in re.findall(_NUMBER, sentence):
                code = float(text.replace(",", "."))
                is_negative = code < 0 and (stated or "missing" in sentence)
                if text in stated or is_negative or _has_form_of_code(code):
                    codes[code] = (grid.column if grid.is_transposed else grid.row)(row)
    return codes


def without_codes(frame: pd.DataFrame, declared: dict[float, str], notes: Notes) -> pd.DataFrame:
    """The frame with NaN for each code."""
    values = frame.to_numpy(copy=True)
    found: dict[float, list[int]] = {code: list(range(values.shape[1])) for code in declared}
    for column, cells in enumerate(values.T):
        for code in _evident(cells[~np.isnan(cells)], list(declared)):
            found.setdefault(code, []).append(column)
    for code, columns in found.items():
        where = _is(values, code) & np.isin(np.arange(values.shape[1]), columns)
        if not where.any():
            continue
        values[where] = np.nan
        names = listed([repr(name) for name in frame.columns[where.any(axis=0)]])
        done = f"{code:g} is read as missing, {where.sum():,} time(s) in {names}"
        if code not in declared:
            notes.add(
                f"{done}, since it has the form of a code and is unlike the other values. {_KEEP}",
                is_warning=True,
            )
        elif _has_form_of_code(code):
            notes.add(f"{done}, as {declared[code]} says.")
        else:
            notes.add(f"{done}, as {declared[code]} seems to say. {_KEEP}", is_warning=True)
    return pd.DataFrame(values, frame.index, frame.columns)


def _is(cells: np.ndarray, code: float) -> np.ndarray:
    """A file in single precision holds -99.99 only nearly."""
    return np.isin(cells, [code, float(np.float32(code))] if abs(code) < 1e38 else [code])


def _has_form_of_code(value: float) -> bool:
    return abs(value) >= _HUGE or bool(_CODE.fullmatch(f"{value:.15g}"))


def _evident(cells: np.ndarray, declared: list[float]) -> list[float]:
    """Numbers like -999 that lie far from the column's other values, or are far too frequent."""
    large = np.unique(cells[np.abs(cells) >= 99]).tolist()
    forms = dict.fromkeys(y for x in large for y in (x, round(x, 2)) if _has_form_of_code(y))
    codes = [code for code in forms if code not in declared and _is(cells, code).any()]
    if not codes:
        return []
    rest = cells[~np.any([_is(cells, code) for code in [*codes, *declared]], axis=0)]
    if not len(rest):
        return [code for code in codes if -_HUGE < code < 0]
    spread = np.subtract(*np.quantile(rest, [0.75, 0.25]))
    most = np.unique(rest, return_counts=True)[1].max()

    def is_code(code: float) -> bool:
        count, edge = _is(cells, code).sum(), rest.min() if code < 0 else rest.max()
        if abs(code) >= _HUGE:
            return bool(np.abs(rest).max() < 1e-10 * abs(code))
        if code > 0:  # prices end in nines, and stay there
            return bool(code > 2 * edge and code - edge > 3 * spread)
        is_long = sum(map(str.isdigit, f"{code:.15g}")) > 3
        is_far = edge >= 0 or edge - code > 3 * spread or (count > 1 and code < 1.25 * edge)
        return bool((code < edge and (is_long or is_far)) or count > 2 + 2 * most)

    return list(filter(is_code, codes))
