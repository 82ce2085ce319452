"""The one door for data that arrive after the fit, in `apply`, `forecast` and `simulate`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import pandas as pd

from pmodels.core.data.calendars import calendar_of
from pmodels.core.data.dates import check_spacing, forecast_index, same_kind, span
from pmodels.core.data.formula import LEFT, RIGHT, Formula
from pmodels.core.data.frames import (
    Data,
    Dated,
    Dates,
    as_frame,
    describe_date,
    like,
    with_text_names,
)
from pmodels.core.data.regressors import Admitted
from pmodels.core.data.response import object_if_raw, read_response
from pmodels.core.data.rows import Rows, spliced
from pmodels.core.errors import InputError, warn


@dataclass(frozen=True, eq=False)
class Schema:
    """A model's data, against which later ones are read. `keyword` is the argument that takes X."""

    y: Dated
    X: pd.DataFrame | None = None
    keyword: str = "X"
    formula: Formula | None = None

    def extended(self, y: Data, X: Data | None) -> Self:
        """With new rows, which replace any from their own first date on.

        A table given as y may bring the regressors too.
        """
        new_y = self._read(y, "y")
        new_X = None if X is None else self._read(X, self.keyword)
        if new_X is None and self.X is not None:
            if new_y.is_named and new_y.frame.shape[1] > self._y.shape[1]:
                new_X = replace(new_y, name="table")
            elif self._regressor_needs():
                raise InputError(f"The new dates need their regressors too: pass {self.keyword}=.")
        if self.formula is None or self.formula.reads[LEFT] == list(self._y.columns):
            new_y = self._as_response(new_y)
        new_y, new_X = self._placed(new_y, new_X)
        if not len(new_y):
            return self
        old, new = self.y.index, new_y.frame.index
        check_spacing(old, new, "y")
        index = (old[old < new[0]].append(new) if old[0] < new[0] else new).rename(old.name)
        if self.formula is not None:
            return self._by_formula(self.formula, new_y, new_X, index)
        regressors = None if new_X is None else new_X.numbers(self._names)
        return self._joined(new_y.numbers(list(self._y.columns)), regressors, index)

    def ahead(self, h: int, dates: Dates | None, X: Data | None) -> tuple[pd.Index, Data | None]:
        """The `h` dates of a forecast, and the regressors at as many of them as were given."""
        index = self.y.index
        own = None if dates is None else forecast_index(index, h, dates=dates)
        if self.X is None or (X is None and self._regressor_needs()):
            return forecast_index(index, h) if own is None else own, X
        if X is None:
            rows = Rows(pd.DataFrame(index=forecast_index(index, h) if own is None else own), "X")
        else:
            rows = self._as_regressors(self._read(X, self.keyword)).ahead(self._known, h, own)
        whole = index.append(rows.frame.index)
        later = span(whole, len(index) + h)[len(index) :] if own is None else own
        if self.formula is None or self._is_made(rows):
            return later, Admitted(rows.numbers(self._names))
        rows.take(self._regressor_needs())
        return later, Admitted(self.regressors_for(rows.frame))

    def regressors_for(self, later: pd.DataFrame) -> pd.DataFrame:
        """What the formula makes of the raw rows `later`, without their response."""
        assert self.formula is not None
        longer = self.formula.continued(later, self.y.index.append(later.index), self.keyword)
        return longer.hiding_response(len(self.y)).columns(RIGHT, self.formula, len(self.y))

    def for_simulation(self, n: int, X: Data | None) -> tuple[pd.Index, Data | None]:
        """The `n` dates of a simulation, which are those of X if it has any, and X at them."""
        index = self.y.index
        if X is None or self.X is None:
            return span(index, n), X
        rows = self._as_regressors(self._read(X, self.keyword))
        if len(rows) < n:
            raise InputError(f"The new {rows.name} has {len(rows)} rows, but {n} are needed.")
        rows = replace(rows, frame=rows.frame.iloc[:n])
        try:
            dates = same_kind(rows.frame.index, index, rows.name) if rows.is_dated else None
        except InputError:  # a simulation stands alone, so labels of another kind do no harm
            dates = None
        rows = rows.at(span(index, n) if dates is None else dates)
        if self.formula is None or self._is_made(rows):
            return rows.frame.index, Admitted(rows.numbers(self._names))
        rows.take(self.formula.needs(RIGHT))
        whole = index[index < rows.frame.index[0]].append(rows.frame.index)
        longer = self.formula.continued(rows.frame, whole, rows.name)
        columns = longer.columns(RIGHT, self.formula, len(whole) - n)
        return rows.frame.index, Admitted(columns, has_gaps=True)

    def between(self, start: int, stop: int) -> Self:
        """On some of the rows. A formula learns anew from those alone."""
        if self.formula is None:
            X = None if self.X is None else self.X.iloc[start:stop]
            return replace(self, y=self.y.iloc[start:stop], X=X)
        formula = self.formula.between(start, stop)
        y, X, _ = formula.data()
        return replace(self, y=y, X=None if self.X is None else X, formula=formula)

    def response_with(self, later: pd.DataFrame) -> pd.DataFrame:
        """y, and after it what the formula makes of the raw rows `later`."""
        assert self.formula is not None
        longer = self.formula.continued(later, self.y.index.append(later.index), "table")
        return spliced(self._y, longer.columns(LEFT, self.formula, len(self.y)))

    def rows(self, start: int, stop: int) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """Some rows of y and X as the user would pass them: raw, if there is a formula."""
        if self.formula is None:
            return self._y.iloc[start:stop], None if self.X is None else self.X.iloc[start:stop]
        raw = self.formula.table.iloc[start:stop]
        return raw, None if self.X is None else raw

    @cached_property
    def _y(self) -> pd.DataFrame:
        return with_text_names(pd.DataFrame(with_text_names(self.y)))

    @cached_property
    def _names(self) -> list[str]:
        return [] if self.X is None else list(with_text_names(self.X).columns)

    @cached_property
    def _known(self) -> pd.DataFrame:
        """Every column by which rows of the sample can be recognised."""
        frames = [self._y, None if self.X is None else with_text_names(self.X)]
        known = pd.concat([*frames, self.formula and self.formula.table], axis=1)
        return known.loc[:, ~known.columns.duplicated()]

    def _read(self, data: Data, name: str) -> Rows:
        return Rows.read(data, name, self.y.index)

    def _regressor_needs(self) -> list[str]:
        if self.formula is None or self.formula.sides is None:
            return self._names if self.formula is None else self.formula.needs(RIGHT) or self._names
        return [name for name in self.formula.needs(RIGHT) if name not in self.formula.reads[LEFT]]

    def _is_made(self, rows: Rows) -> bool:
        """Whether `rows` hold the columns that the formula makes, and not its raw ones."""
        assert self.formula is not None
        is_raw = set(self._names) <= set(self.formula.table.columns)
        return bool(self._names) and rows.has(self._names) and not (is_raw and self.formula.sides)

    def _as_regressors(self, rows: Rows) -> Rows:
        return rows if self.formula and rows.is_named else rows.named(self._names)

    def _as_response(self, rows: Rows) -> Rows:
        """`rows` under the names of y. One series may come under another name."""
        names = list(self._y.columns)
        if rows.is_named and rows.frame.shape[1] == len(names) == 1:
            given, own = rows.frame.columns[0], names[0]
            if given != own and own != "y" and (given not in own or self._is_far(rows)):
                warn(f"The new y is named {given!r}, but it is taken to continue {own!r}.")
            return replace(rows, is_named=False).named(names)
        return rows.named(names)

    def _is_far(self, rows: Rows) -> bool:
        """Whether one series lies far from y, as a raw price does from the log that was fitted."""
        new, old = replace(rows, is_named=False).numbers(["y"])["y"], self._y.iloc[:, 0]
        return bool((new - old.mean()).abs().median() > 6 * old.std())

    def _placed(self, y: Rows, X: Rows | None) -> tuple[Rows, Rows | None]:
        """Both under their dates. Undated rows take those of their partner."""
        index = self.y.index
        X = None if X is None else self._as_regressors(X)
        if X is not None and X.is_dated and not y.is_dated:
            X = X.placed(self._known)
            dates = X.frame.index if len(X) == len(y) else X.frame.index[X.frame.index > index[-1]]
            is_later = len(X) == len(y) or len(y) <= min(len(dates), len(index) - 1)
            y = y.at(dates[: len(y)]) if is_later else y.placed(self._known)
        else:
            y = y.placed(self._known)
            if X is not None:
                is_partner = len(X) == len(y) and not X.is_dated
                was_dated, X = (
                    X.is_dated,
                    X.at(y.frame.index) if is_partner else X.placed(self._known),
                )
                if not (is_partner or was_dated) and X.frame.index[0] > index[-1]:
                    raise InputError(
                        f"The new y has {len(y)} rows and {X.name} has {len(X)}. Give both one row "
                        "for each date."
                    )
        read = [*self._y.columns, *(self.formula.reads[LEFT] if self.formula else ())]
        own = y.frame.loc[:, y.frame.columns.isin(read) | (y.frame.shape[1] == 1)]
        is_blank = own.isna().all(axis=1).to_numpy() & bool(own.shape[1])
        y = replace(y, frame=y.frame[~(is_blank & calendar_of(index).is_closed(y.frame.index))])
        if X is None or not len(y):
            return y, X
        if len(absent := y.frame.index.difference(X.frame.index)):
            raise InputError(
                f"The new y and {X.name} are on different dates: {X.name} has no row for "
                f"{describe_date(absent[0])}. Give it one for each new row of y."
            )
        earlier = X.frame.index.isin(index) & (X.frame.index < y.frame.index[0])
        return y, replace(X, frame=X.frame[earlier | X.frame.index.isin(y.frame.index)])

    def _by_formula(self, formula: Formula, y: Rows, X: Rows | None, index: pd.Index) -> Self:
        raw, label = y.frame[[]] if X is None else X.frame, self._y.columns[0]
        is_made = X is not None and self._is_made(X)
        if X is not None and not is_made:
            X.take(self._regressor_needs() if formula.sides else [])
        brought, made = read_response(formula, self._y[label], y, None if X is None else raw)
        raw = formula.with_columns(raw, brought)
        if made is not None and not formula.gives(made, raw, index):
            if not y.has([label]):
                object_if_raw(made, formula.table[formula.reads[LEFT]], self._y[label])
            raw = raw.drop(columns=self._only_response(formula), errors="ignore")
        longer = formula.continued(raw, index, "table")
        if made is None and formula.reads[LEFT] == [label]:
            response = as_frame(brought[[label]], allow_missing=True)
        elif made is None:
            response = longer.columns(LEFT, formula, len(index) - len(y))
        else:
            response = made.to_frame(label)
        regressors = X.numbers(self._names) if X is not None and is_made else None
        if self.X is not None and not is_made:
            regressors = longer.columns(RIGHT, formula, index.get_loc(raw.index[0]))
        return replace(self._joined(response, regressors, index), formula=longer)

    @staticmethod
    def _only_response(formula: Formula) -> list[str]:
        left, right = formula.reads
        return left if len(left) == 1 else [name for name in left if name not in right]

    def _joined(self, y: pd.DataFrame, X: pd.DataFrame | None, index: pd.Index) -> Self:
        values = spliced(self._y, y).to_numpy()
        longer = like(self.y, values[:, 0] if self.y.ndim == 1 else values, index)
        if self.X is None or X is None:
            return replace(self, y=longer)
        regressors = pd.concat([with_text_names(self.X).drop(X.index, errors="ignore"), X])
        return replace(self, y=longer, X=like(self.X, regressors.reindex(index).to_numpy(), index))
