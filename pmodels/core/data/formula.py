"""A model's formula with the raw columns behind it, so that new rows continue the whole table."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from pmodels.core.data.columns import ColumnTypes, as_outside, by_column, from_columns, is_column_of
from pmodels.core.data.dates import closed_days
from pmodels.core.data.frames import (
    Data,
    as_frame,
    as_table,
    describe_date,
    require_distinct,
    with_text_names,
)
from pmodels.core.data.rows import spliced
from pmodels.core.data.tables import to_pandas
from pmodels.core.errors import InputError

if TYPE_CHECKING:
    from pmodels.core.data.terms import Scope, Side

LEFT, RIGHT = 0, 1
_ONLY_NAMES = re.compile(r"[\w\s~+\-*:.]*")  # with no bracket, nothing in it is Python
_MOST_PRODUCTS = 10  # each doubles the terms


@dataclass(frozen=True, eq=False)
class Formula:
    """`text`, with the state that it learnt from the table `fitted`.

    Attributes
    ----------
    reads
        The raw columns of the left side, and of the right.
    table, unknown
        The raw columns at the model's dates, and marks for the cells that were never given.
    scope, sides
        Code, which no file holds. A loaded formula lacks them until the user gives it again.
    was_rowwise
        What `is_rowwise` said when it was saved.
    """

    text: str
    reads: tuple[list[str], list[str]]
    types: ColumnTypes
    fitted: pd.DataFrame
    table: pd.DataFrame
    unknown: pd.DataFrame
    scope: Scope | None = None
    sides: tuple[Side, Side] | None = None
    was_rowwise: bool = False

    @classmethod
    def read(cls, text: str, data: Data, context: Mapping[str, object]) -> Self:
        """`context` has the caller's variables, of which those in `text` are kept."""
        from pmodels.core.data.terms import names_of, parse_formula

        if not isinstance(to_pandas(data, "data"), pd.DataFrame):
            raise InputError(f"data must be a table with named columns; got {type(data).__name__}.")
        frame = with_text_names(as_table(data, "data"))
        if not len(frame):
            raise InputError("data is empty: it has no rows.")
        names = [names_of(side) for side in parse_formula(text, list(frame.columns))]
        used, called = list(dict.fromkeys(names[0][0] + names[1][0])), names[0][1] | names[1][1]
        require_distinct(frame.columns[frame.columns.isin(used)], "data")
        columns = {name: frame[name] for name in used if name in frame.columns}
        for name in (name for name in used if name not in frame.columns and name not in called):
            if isinstance(outside := as_outside(context.get(name), frame.index), pd.Series):
                columns[name] = outside.reindex(frame.index)
            elif name == frame.index.name and outside is None:
                columns[name] = frame.index.to_series()
        table = pd.DataFrame(columns, frame.index)
        types = ColumnTypes.of(table)
        table = types.conform(table, "data")
        left, right = ([name for name in side[0] if name in columns] for side in names)
        unknown = pd.DataFrame(False, table.index, table.columns)
        formula = cls(text, (left, right), types, table, table, unknown)
        scope = formula._scope_in({k: context[k] for k in used if k in context and k not in frame})
        numeric = table.select_dtypes(float)
        return formula._learnt(table[~closed_days(numeric)] if numeric.shape[1] else table, scope)

    def __reduce__(self) -> tuple[Callable[..., Self], tuple[object, ...]]:
        import cloudpickle

        try:  # the caller's lambdas and modules, which plain pickle refuses
            scope = cloudpickle.dumps(self.scope)
        except (TypeError, cloudpickle.pickle.PicklingError):
            scope = cloudpickle.dumps(None)
        return self._unpickled, (self.entries(), scope)

    def entries(self) -> dict[str, object]:
        """What a file keeps: data and text, and no code."""
        return {
            "text": self.text,
            "reads": self.reads,
            "rowwise": self.is_rowwise,
            "kinds": self.types.kinds,
            "levels": self.types.levels,
            **{key: by_column(getattr(self, key)) for key in ("fitted", "table", "unknown")},
        }

    @classmethod
    def from_entries(cls, entries: Mapping[str, Any]) -> Self:
        """The inverse of `entries`. It can make columns only if its text is nothing but names."""
        tables = (from_columns(*entries[key]) for key in ("fitted", "table", "unknown"))
        types = ColumnTypes(entries["kinds"], entries["levels"])
        formula = cls(entries["text"], entries["reads"], types, *tables)
        formula = replace(formula, was_rowwise=entries["rowwise"])
        is_plain = _ONLY_NAMES.fullmatch(formula.text) and formula.text.count("*") < _MOST_PRODUCTS
        return formula.revived({}) if is_plain else formula

    def revived(self, context: Mapping[str, object]) -> Self:
        """A loaded formula that makes columns again. This runs its text."""
        from pmodels.core.data.terms import names_of, parse_formula

        left, right = parse_formula(self.text, list(self.fitted.columns))
        own = {name: context[name] for name in names_of(left + right)[0] if name in context}
        # A variable of the caller's must not stand in for a column that came from the table.
        for name in set(own) & set(self.fitted.columns):
            outside = as_outside(own[name], self.fitted.index)
            if not (isinstance(outside, pd.Series) and is_column_of(outside, self.fitted[name])):
                del own[name]
        return self._with_sides(self._scope_in(own))

    @cached_property
    def is_rowwise(self) -> bool:
        """Whether each row's columns follow from that row alone, as either half of them shows."""
        if self.sides is None or self.scope is None:
            return self.was_rowwise
        if set(self.reads[LEFT]) <= set(self.reads[RIGHT]):  # the regressors give y away
            return False
        half = len(self.fitted) // 2
        try:
            parts = [
                self._learnt(x, self.scope).data()
                for x in (self.fitted.iloc[:half], self.fitted.iloc[half:])
            ]
        except InputError:
            return False
        whole = pd.concat(self.data()[:2], axis=1)
        joined = pd.concat([pd.concat(part[:2], axis=1) for part in parts])
        return joined.shape == whole.shape and not _differ(whole, joined).any()

    @property
    def is_whole(self) -> bool:
        """Whether it has its code and all its raw cells, and so can be learnt again."""
        return self.sides is not None and not self.unknown.any(axis=None)

    def between(self, start: int, stop: int) -> Self:
        """As if it had been written for these rows alone. It knows nothing of later ones."""
        scope, table = self._code()[0], self.table.iloc[start:stop]
        if self.unknown.iloc[start:stop].any(axis=None):
            raise InputError("Some rows were added without the formula's raw columns.")
        return self._learnt(table, replace(scope, horizon=table.index[-1]))

    def data(self) -> tuple[pd.Series, pd.DataFrame, bool]:
        """y and X at the fitted rows, and whether there is an intercept."""
        y, X = (side.fitted for side in self._code()[1])
        if y.shape[1] != 1:
            raise InputError(
                f"The left of {self.text!r} must give one numeric column, not {y.shape[1]}."
            )
        has_intercept = self._code()[1][RIGHT].has_intercept
        return y.iloc[:, 0], X.iloc[:, int(has_intercept) :], has_intercept

    def needs(self, side: int) -> list[str]:
        """The raw columns that new rows must bring for one side. The model knows the others."""
        own = {self.table.index.name, *(self.scope.outside if self.scope else ())}
        return [name for name in self.reads[side] if name not in own]

    def continued(self, new: pd.DataFrame, index: pd.Index, name: str) -> Self:
        """On the dates `index`, with the rows `new` from their first date on.

        Columns that `new` lacks are unknown there, unless the caller's own series has them.
        """
        outside, columns = self.scope.outside if self.scope else {}, {}
        unknown = pd.DataFrame(False, new.index, self.table.columns)
        require_distinct(new.columns[new.columns.isin(self.table.columns)], name)
        for column in self.table.columns:
            if column in new.columns:
                columns[column] = new[column]
            elif column in outside:
                columns[column] = outside[column].reindex(new.index)
                unknown[column] = ~new.index.isin(outside[column].index)
            elif column == self.table.index.name:
                columns[column] = new.index.to_series()
            else:
                columns[column] = self.table[column].reindex(new.index)
                unknown[column] = self.unknown[column].reindex(new.index, fill_value=True)
        rows = self.types.conform(pd.DataFrame(columns, new.index), name)
        table = spliced(self.table, rows).reindex(index)
        marks = spliced(self.unknown, unknown).reindex(index, fill_value=True)
        return replace(self, table=table, unknown=marks)

    def with_columns(self, rows: pd.DataFrame, later: pd.DataFrame) -> pd.DataFrame:
        """`rows` with the raw columns of `later`, which may start after them."""
        names = [name for name in self.table.columns if name in later.columns]
        columns = spliced(self.table[names], self.types.conform(later[names], "y"))
        return rows.assign(**dict(columns.reindex(rows.index).items()))

    def gives(self, response: pd.Series, new: pd.DataFrame, index: pd.Index) -> bool:
        """Whether the raw rows `new` are known to give `response` on the last dates of `index`."""
        try:
            longer = self.continued(new, index, "table")
            own = longer.columns(LEFT, self, len(index) - len(response))
        except InputError:
            return False
        return np.allclose(own.iloc[:, 0], response, rtol=1e-6, equal_nan=True)

    def hiding_response(self, since: int) -> Self:
        """With the response unknown from row `since` on, as it is to a forecast.

        A column that both sides read at the same date, as rf in I(r - rf) ~ I(m - rf), is given.
        """
        shared = [name for name in self.reads[LEFT] if name in self.reads[RIGHT]]
        if not shared:
            return self
        side, given = self._code()[1][RIGHT], []
        for name in shared if len(self.reads[LEFT]) > 1 else []:
            marks = pd.DataFrame(False, self.table.index, self.table.columns)
            marks.loc[marks.index[since], name] = True
            if replace(self, table=self._filled(0), unknown=marks)._in_doubt(side)[1][since]:
                given.append(name)
        hidden = shared if len(given) == len(self.reads[LEFT]) else set(shared) - set(given)
        unknown = self.unknown.copy()
        unknown.loc[unknown.index[since] :, list(hidden)] = True
        return replace(self, unknown=unknown)

    def columns(self, which: int, shorter: Formula, since: int) -> pd.DataFrame:
        """One side's columns from row `since` on, where this formula continues `shorter`."""
        side = self._code()[1][which]
        if self._changes_past(side, shorter):
            term = next((k for k, x in side.each() if self._changes_past(x, shorter)), self.text)
            raise InputError(
                f"The term {term} looks at later rows, so new ones would change its fitted values. "
                "Make it a column of your own, with center(), scale() or lag(), or from past rows."
            )
        values, in_doubt = self._in_doubt(side)
        if in_doubt[since:].any():
            row = since + int(in_doubt[since:].argmax())
            term = next((k for k, x in side.each() if self._in_doubt(x)[1][row]), self.text)
            lacking = [x for x in self.reads[which] if self.unknown[x].iloc[: row + 1].any()]
            remedy = "Pass the raw columns of every new row."
            if which == RIGHT and set(lacking) & set(self.reads[LEFT]):
                remedy = "For the response's own past, use lags= in place of the term."
            raise InputError(
                f"At {describe_date(values.index[row])} the term {term} needs values of "
                f"{', '.join(lacking)} that are not known. {remedy}"
            )
        return as_frame(
            values.iloc[since:, int(which == RIGHT and side.has_intercept) :], allow_missing=True
        )

    def _code(self) -> tuple[Scope, tuple[Side, Side]]:
        if self.scope is None or self.sides is None:
            raise InputError(
                "A saved formula is never run, so raw columns cannot pass through it. Give it "
                f"again, with pmodels.load(path, formula={self.text!r}), or pass the columns that "
                "it made."
            )
        return self.scope, self.sides

    def _scope_in(self, context: Mapping[str, object]) -> Scope:
        from pmodels.core.data.terms import Scope

        dated = {name: as_outside(value, self.fitted.index) for name, value in context.items()}
        outside = {name: x for name, x in dated.items() if x is not None}
        return Scope(self.types, {k: x for k, x in context.items() if k not in outside}, outside)

    def _learnt(self, table: pd.DataFrame, scope: Scope) -> Self:
        unknown = self.unknown.loc[table.index]
        return replace(self, fitted=table, table=table, unknown=unknown)._with_sides(scope)

    def _with_sides(self, scope: Scope) -> Self:
        from pmodels.core.data.terms import Side, parse_formula

        left, right = parse_formula(self.text, list(self.fitted.columns))
        sides = Side(left, self.fitted, scope), Side(right, self.fitted, scope)
        return replace(self, scope=scope, sides=sides)

    @classmethod
    def _unpickled(cls, entries: Mapping[str, object], pickled: bytes) -> Self:
        import cloudpickle

        formula, scope = cls.from_entries(entries), cloudpickle.loads(pickled)
        return formula if scope is None else formula._with_sides(scope)

    def _changes_past(self, side: Side, shorter: Formula) -> bool:
        """Whether this formula's further rows change the values that `side` had in `shorter`."""
        old, new = shorter._filled(0), self._filled(0)
        parts = [new[new.index < old.index[0]], old, new[new.index > old.index[-1]]]
        if side.is_rowwise or sum(map(len, parts)) == len(old):
            return False
        longer = pd.concat([part for part in parts if len(part)])
        before, after = side.evaluate(old), side.evaluate(longer).loc[old.index]
        started = before.notna().any(axis=1).cummax()  # earlier rows may fill a lag's first ones
        return bool(_differ(before[started], after[started]).any())

    def _in_doubt(self, side: Side) -> tuple[pd.DataFrame, np.ndarray]:
        """The columns of `side`, and marks for the rows that depend on an unknown cell."""
        values = side.evaluate(self._filled(0))
        if not self.unknown[[x for x in self.unknown if x in side.names]].any(axis=None):
            return values, np.zeros(len(values), dtype=bool)
        others = (side.evaluate(self._filled(share)) for share in (0.5, 1))
        return values, np.any([_differ(values, other) for other in others], axis=0)

    def _filled(self, share: float) -> pd.DataFrame:
        """The table with each unknown cell at that quantile of its column's fitted values."""
        if not (lacking := self.unknown.to_numpy(bool).any(axis=0)).any():
            return self.table
        table = self.table.copy()
        for name in table.columns[lacking]:
            values = self.fitted[name].dropna().drop_duplicates()
            values = values if values.dtype == object else values.sort_values()
            stand_in = values.iloc[round(share * (len(values) - 1))]
            table[name] = table[name].mask(self.unknown[name], stand_in)
        return table


def _differ(left: pd.DataFrame, right: pd.DataFrame) -> np.ndarray:
    """Marks the rows that differ by more than rounding."""
    a, b = left.to_numpy(), right.to_numpy()
    size = np.abs(np.where(np.isfinite(a), a, 0)).max(axis=0, initial=0)
    return ~np.isclose(a, b, rtol=1e-9, atol=1e-12 * size, equal_nan=True).all(axis=1)
