"""A year and a period in one number, such as 1871.01, 19591 or 1959.25.

One cell cannot tell what it is. The column can, by the period after which a new year starts.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pmodels.reading.grid import Cell, as_text
from pmodels.reading.stamps import Stamp

UNSETTLED = "unsettled"
"""The kind of a date that may be a quarter or a month, or lacks its century."""
_KINDS = {1: "year", 2: "half-year", 4: "quarter", 12: "month", 52: "week"}
_YEAR = r"(?P<y>1[5-9]\d\d|2[01]\d\d)"
_JOINED = [
    re.compile(pattern, re.ASCII)
    for pattern in (rf"{_YEAR}[-.:/_ ]?(?P<p>\d\d?)", rf"(?P<p>\d\d?)[-.:/_ ]?{_YEAR}")
]
_MONTH_BY_CUSTOM = re.compile(r"[12]\d{5}|\d+[-/]\d+")
_DECIMAL = re.compile(r"\d+\.\d+", re.ASCII)


def typed(cells: Sequence[Cell]) -> list[str]:
    """The cells as text, with the zeros that a number loses: 1871.1 after 1871.09 is 1871.10."""
    texts = [re.sub(r"^(\d+),(\d+)$", r"\1.\2", as_text(cell)) for cell in cells]
    if all(text.endswith(".0") for text in texts if _DECIMAL.fullmatch(text)):
        return [text.removesuffix(".0") for text in texts]
    rows = [row for row, text in enumerate(texts) if _DECIMAL.fullmatch(text)]
    values = np.array([float(texts[row]) for row in rows])
    if rows and values.min() > 1000 and np.abs(values - values.round(2)).max() < 2e-4:
        for row, value in zip(rows, values, strict=True):
            if len(texts[row]) > 7:  # stored in single precision
                texts[row] = as_text(round(float(value), 2))
    parts = {row: texts[row].split(".") for row in rows}
    width = max((len(fraction) for _, fraction in parts.values()), default=0)
    is_padded = any(len(whole) < 3 or re.match("0+[1-9]", rest) for whole, rest in parts.values())
    for row, (whole, fraction) in parts.items():
        beside = {*texts[max(row - 1, 0) : row + 2]}
        if is_padded:
            texts[row] = f"{whole}.{fraction:0<{4 if len(whole) < 3 else width}}"
        elif fraction == "1" and beside & {f"{whole}.9", f"{whole}.11"}:
            texts[row] += "0"
    return texts


def read_periods(cells: Sequence[Cell]) -> list[Stamp | None] | None:
    """The date of each cell, or None if the column is of no such form."""
    texts = typed(cells)
    written = {text for text in texts if re.fullmatch(r"\d+([-.:/_ ]\d+)?", text, re.ASCII)}
    if len(written) < 2:
        return None
    found = _spans(written) or _joined(written) or _fractions(written) or _without_century(written)
    return [found.get(text) for text in texts] if found else None


def _spans(texts: set[str]) -> dict[str, Stamp] | None:
    """Fiscal years, such as 2000-01 and 2001-02, which would pass for months."""
    found = [re.fullmatch(rf"{_YEAR}[-/]?(?P<p>\d\d)", text) for text in texts]
    if not all(x and (int(x["y"]) + 1) % 100 == int(x["p"]) for x in found):
        return None
    return {text: Stamp("year", int(text[:4])) for text in texts}


def _joined(texts: set[str]) -> dict[str, Stamp] | None:
    for form in _JOINED:
        pairs = {x: (int(m["y"]), int(m["p"])) for x in texts if (m := form.fullmatch(x))}
        if len(pairs) <= len(texts) / 2 or min(period for _, period in pairs.values()) < 1:
            continue
        ordered = sorted(set(pairs.values()))
        count, first = _periods_in_a_year(ordered), min(pairs)
        if _MONTH_BY_CUSTOM.fullmatch(first) and all(len(x) == len(first) > 5 for x in pairs):
            is_iso = bool(re.fullmatch(r"\d{4}-\d\d", first))
            if count in (None, 12) or is_iso:
                return None  # each cell is a month on its own
        if count is None and all(re.fullmatch(r"\d{4}\D0\d", text) for text in pairs):
            count = 12 if ordered[0][0] == ordered[-1][0] else None
        # 19591 is also a spreadsheet's serial of a day, but days do not step as periods do.
        if count == 12 and all(re.fullmatch(r"\d{5}", text) for text in pairs):
            if ordered[0][0] != ordered[-1][0] or ordered[0][0] > 2050:
                continue
            count = None
        step = _usual_step([(count or 12) * year + period for year, period in ordered])
        if step == 1 or (count == 12 and step in (3, 6) and not first.isdecimal()):
            return {text: _stamp(*pair, count) for text, pair in pairs.items()}
        if len(pairs) == len(texts) > 5 and all(re.fullmatch(r"\d{4}[1-4]", x) for x in texts):
            return {text: _stamp(*pair, None) for text, pair in pairs.items()}
    return None


def _periods_in_a_year(ordered: list[tuple[int, int]]) -> int | None:
    highest = max(period for _, period in ordered)
    if 4 < highest <= 12:
        return 12
    count = 52 if highest in (52, 53) else highest
    turns = [a >= count and b == 1 for (x, a), (y, b) in pairwise(ordered) if x != y]
    return count if count in (2, 4, 52) and 0 < len(turns) <= 2 * sum(turns) else None


def _fractions(texts: set[str]) -> dict[str, Stamp] | None:
    """Years with the share of them that has passed, at the start or the middle of a period."""
    kept = [text for text in texts if re.fullmatch(rf"{_YEAR}(\.\d+)?", text)]
    years = np.array([float(text) for text in kept])
    if len(kept) <= len(texts) / 2 or not (years % 1).any():
        return None
    for count in (1, 2, 4, 12):
        for shift in (0, 0.5):
            periods = np.round(count * years - shift).astype(int)
            is_near = np.abs(years - (periods + shift) / count).max() < 0.008
            if is_near and len(set(periods)) == len(set(years)) and _usual_step(periods) == 1:
                pairs = (divmod(int(period), count) for period in periods)
                return {x: _stamp(y, p + 1, count) for x, (y, p) in zip(kept, pairs, strict=True)}
    return None


def _without_century(texts: set[str]) -> dict[str, Stamp] | None:
    """Months such as 8501, and days such as 190101 or 20366, pass for dates of other kinds."""
    if all(re.fullmatch(r"\d\d(0[1-9]|1[0-2])(\d\d)?", text) for text in texts):
        months = {12 * int(text[:2]) + int(text[2:4]) for text in texts}
        is_monthly = len(months) == len(texts) and _usual_step(list(months)) in (1, 3)
        crosses = len({text[:2] for text in texts}) > 1
        is_other = (is_monthly and crosses) or min(text[:4] for text in texts) > "3000"
    else:
        is_other = len(texts) > 20 and len({text[:2] for text in texts}) > 1
        is_other &= all(re.fullmatch(r"\d{5}", x) and 0 < int(x[2:]) < 367 for x in texts)
    return {text: Stamp(UNSETTLED, 0, 1, int(text)) for text in texts} if is_other else None


def _usual_step(periods: Sequence[int] | np.ndarray) -> int | None:
    steps = np.diff(np.unique(periods)).tolist()
    return next((x for x, n in Counter(steps).most_common(1) if 2 * n > len(steps)), None)


def _stamp(year: int, period: int, count: int | None) -> Stamp:
    if count is None or count == 52:
        return Stamp("week" if count else UNSETTLED, year, 1, period)
    return Stamp(_KINDS[count], year, (period - 1) * 12 // count + 1)
