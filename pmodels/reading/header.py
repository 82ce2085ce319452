"""The names of the columns, from among the title, group, unit and code rows above the data."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

from pmodels.core.errors import InputError
from pmodels.reading.dating import is_date_label
from pmodels.reading.grid import Notes, as_text, letters
from pmodels.reading.layout import Layout, looks_like_date
from pmodels.reading.numbers import is_number

_UNIT = re.compile(r"[(\[].*[)\]]|[%$€£¥].*|(usd|eur|gbp|percent|index|units?)(\W.*)?", re.I)
_CERTAIN_UNIT = re.compile(r"[(\[].*[)\]]|(USD|EUR|GBP|[$€£])/[a-z]+")
_DETAIL = re.compile(
    r"(units?|source|notes?|ticker|code|series id|description|frequency|currency|exported|"
    r"publication)(key|\W.*)?|.*:",
    re.IGNORECASE,
)


def name_columns(
    layout: Layout, numeric: Sequence[int], header: int | None
) -> tuple[list[str], list[int]]:
    """A name for each column of the grid ("" if it has none), and the rows that gave them."""
    grid = layout.grid
    if header is None:
        block = _block(layout, numeric)
    elif header and not 0 < header - grid.offset <= layout.rows[0]:
        raise InputError(f"header={header} is not above the data: {grid.rows(layout.rows[:1])}.")
    else:
        block = [header - grid.offset - 1] if header else []
    text = {row: [as_text(cell) for cell in grid.cells[row]] for row in block}

    def rank(row: int) -> tuple[bool, ...]:
        """Best is "date" over the dates. Worse is the start of a title, and worst "source"."""
        label = _label(layout, row)
        is_title = " " in label and not grid.is_transposed and not is_date_label(label)
        return not is_date_label(label), bool(_DETAIL.fullmatch(label)), is_title

    def is_complete(names: Sequence[str]) -> bool:
        return len({names[c] for c in numeric} - {""}) == len(numeric)

    rows = [row for row in block if not _is_units(layout, row, numeric)] or block
    if complete := [row for row in rows if is_complete(text[row])]:
        best = min(complete, key=rank)
        if rank(best) == (True, False, True):  # a title stands above the names, not under them
            best = max(row for row in complete if rank(row) == rank(best))
        return text[best], [best]
    if rows and (wrapped := _wrapped([text[row] for row in rows], numeric)):
        return wrapped, rows
    # Names stand at several heights, or repeat under the names of groups.
    width = grid.cells.shape[1]
    names = [next(filter(None, (text[r][c] for r in reversed(rows))), "") for c in range(width)]
    used = [row for row in rows if any(text[row][c] == names[c] != "" for c in numeric)]
    for row in reversed([row for row in rows if row < min(used, default=0)]):
        if len({names[c] for c in numeric if names[c]}) == sum(bool(names[c]) for c in numeric):
            break
        group = ""
        for column in numeric:
            group = text[row][column] or group
            names[column] = f"{group} {names[column]}".strip()
        used.append(row)
    return names, used


def distinct_names(names: Sequence[str], columns: Sequence[int], notes: Notes) -> dict[int, str]:
    """Columns without a name, or with another's, are told apart by their letter."""
    counts = Counter(names[column] for column in columns)
    distinct, changed = {}, []
    for column in columns:
        name = names[column]
        if not name or counts[name] > 1:
            name = f"{name} ({letters(column)})" if name else letters(column)
            while name in counts:
                name += "'"
            changed.append(name)
        distinct[column] = name
    if changed:
        notes.add(f"Columns with no name of their own are named by letter, as {changed[0]!r} is.")
    return distinct


def _wrapped(lines: list[list[str]], numeric: Sequence[int]) -> list[str] | None:
    """Names that are each typed down several rows. A last line in capitals is a name by itself."""
    stacks = [list(takewhile(bool, reversed(column)))[::-1] for column in zip(*lines, strict=True)]
    heights = {len(stacks[column]) for column in numeric}
    if len(heights) < 3 or 0 in heights:
        return None
    last = Counter(lines[-1])
    names = [x[-1] if x and x[-1].isupper() and last[x[-1]] == 1 else " ".join(x) for x in stacks]
    return names if len({names[column] for column in numeric}) == len(numeric) else None


def _label(layout: Layout, row: int) -> str:
    return as_text(layout.grid.cells[row, layout.date_columns[0]]) if layout.dating else ""


def _is_units(layout: Layout, row: int, numeric: Sequence[int]) -> bool:
    label = _label(layout, row)
    filled = [as_text(cell) for cell in layout.grid.cells[row, numeric] if cell != ""]
    if is_date_label(label):  # here USD may well be the name of an exchange rate
        return all(map(_CERTAIN_UNIT.fullmatch, filled))
    return all(map(_UNIT.fullmatch, filled)) or all(map(is_number, filled))


def _block(layout: Layout, numeric: Sequence[int]) -> list[int]:
    """The rows above the data that have text over the numbers, up to a break above some names."""
    block, has_names = list[int](), False
    for row in range(layout.rows[0] - 1, -1, -1):
        cells, label = layout.grid.cells[row, numeric], _label(layout, row)
        if looks_like_date(label) and any(map(is_number, cells)):
            continue  # data with a mistyped date, which is reported later
        if any(cell != "" for cell in cells):
            block.insert(0, row)
            has_names |= not (_is_units(layout, row, numeric) or _DETAIL.fullmatch(label))
            if layout.grid.separator == " " and layout.dating and has_names and not label:
                break  # the words of a title would pass for names
        elif has_names:
            break
    return block
