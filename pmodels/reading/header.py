"""The names of the columns, from among the title, group, unit and code rows above the data."""

import re
from collections import Counter
from collections.abc import Sequence

from pmodels.core.errors import InputError
from pmodels.reading.dating import is_date_label
from pmodels.reading.grid import Notes, as_text, letters
from pmodels.reading.layout import Layout, looks_like_date
from pmodels.reading.numbers import is_number

_UNIT = re.compile(r"[(\[].*[)\]]|[%$€£¥].*|(usd|eur|gbp|percent|index|units?)(\W.*)?", re.I)
_DETAIL = re.compile(
    r"(units?|source\w*|notes?|ticker|code|frequency|currency|exported.*)|.*:", re.I
)


def name_columns(
    layout: Layout, numeric: Sequence[int], header: int | None
) -> tuple[list[str], list[int]]:
    """A name for each column of the grid ("" if it has none), and the rows that gave them."""
    grid = layout.grid
    if header is None:
        block = _block(layout, numeric)
    elif header > layout.rows[0]:
        raise InputError(f"header={header} is not above the data: {grid.rows(layout.rows[:1])}.")
    else:
        block = [header - 1] if header else []
    text = {row: [as_text(cell) for cell in grid.cells[row]] for row in block}
    label = {row: text[row][layout.date_columns[0]] if layout.dating else "" for row in block}

    def is_units(row: int) -> bool:
        filled = [text[row][c] for c in numeric if text[row][c]]
        is_numbers = not label[row] and all(map(is_number, filled))
        return not is_date_label(label[row]) and (is_numbers or all(map(_UNIT.fullmatch, filled)))

    def rank(row: int) -> tuple[bool, ...]:
        return not is_date_label(label[row]), bool(_DETAIL.fullmatch(label[row])), bool(label[row])

    def is_complete(names: Sequence[str]) -> bool:
        return len({names[c] for c in numeric} - {""}) == len(numeric)

    rows = [row for row in block if not is_units(row)] or block
    if complete := [row for row in rows if is_complete(text[row])]:
        best = min(complete, key=rank)
        return text[best], [best]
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


def _block(layout: Layout, numeric: Sequence[int]) -> list[int]:
    """The unbroken run of rows, nearest above the data, that have text over the numbers."""
    grid, block = layout.grid, list[int]()
    for row in range(layout.rows[0] - 1, -1, -1):
        cells = grid.cells[row, numeric]
        label = as_text(grid.cells[row, layout.date_columns[0]]) if layout.dating else ""
        if looks_like_date(label) and any(map(is_number, cells)):
            continue  # data with a mistyped date, which is reported later
        if any(cell != "" for cell in cells):
            block.insert(0, row)
        elif block:
            break
    return block
