"""One side of a formula, fitted to a table by formulaic, and its columns for any other table."""

import ast
import warnings
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS, stateful_transform

from pmodels.core.data.columns import ColumnTypes, truth, whole
from pmodels.core.data.expressions import Freezer, Restorer, alias, called_in, names_in, parse
from pmodels.core.errors import InputError


def _keeping_gaps(transform: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """`transform`, learnt from the values that are there."""

    def kept(
        data: pd.Series, *args: object, _state: dict[str, object], **options: object
    ) -> object:
        values = np.array(data, dtype=float)
        seen = ~np.isnan(values.reshape(len(values), -1)).any(axis=1)
        values[seen] = transform(values[seen], *args, _state=_state, **options)
        return values

    return stateful_transform(kept)


def _plain(value: object) -> object:
    """formulaic takes arrays, but no Index, such as the months of some dates."""
    return value.to_numpy() if isinstance(value, pd.Index) else value


_HELPERS = {
    **{name: _keeping_gaps(TRANSFORMS[name]) for name in ("center", "scale", "standardize")},
    "_plain": _plain,
    "_whole": whole,
    "_truth": truth,
}


def parse_formula(text: str, columns: list[str]) -> tuple[list[Term], list[Term]]:
    """The terms on the left and on the right. `columns` are those that a dot may stand for."""
    misshapen = InputError(f'The formula must have the form "y ~ x1 + x2"; got {text!r}.')
    if not isinstance(text, str) or "~" not in text or text.strip()[0] == "~":
        raise misshapen
    try:
        parsed: Any = Formula.from_spec(
            text, context={"__formulaic_variables_available__": columns}
        )
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"Cannot read the formula {text!r}: {reason.rstrip('.')}.") from None
    if isinstance(parsed, SimpleFormula):
        raise misshapen
    if not all(isinstance(side, SimpleFormula) for side in (parsed.lhs, parsed.rhs)):
        raise misshapen
    return list(parsed.lhs), list(parsed.rhs)


def names_of(terms: list[Term]) -> tuple[list[str], set[str]]:
    """The names that `terms` read, and those of them that they call."""
    names, called = [], set()
    for factor in _factors(terms):
        if factor.eval_method is Factor.EvalMethod.LOOKUP:
            names.append(factor.expr)
        elif factor.eval_method is Factor.EvalMethod.PYTHON:
            names += names_in(tree := parse(factor.expr))
            called |= called_in(tree)
    return list(dict.fromkeys(names)), called


@dataclass(frozen=True, eq=False)
class Scope:
    """What terms read beside the table. `outside` has the caller's own dated data.

    Statistics of those are taken up to the date `horizon`, or over all of them if it is None.
    """

    types: ColumnTypes
    context: Mapping[str, object]
    outside: Mapping[str, pd.Series | pd.DataFrame]
    horizon: Hashable = None


class Side:
    """`terms` with what they learn from `table`: levels, centres, knots and other statistics."""

    def __init__(self, terms: list[Term], table: pd.DataFrame, scope: Scope) -> None:
        self._terms, self._table, self._scope = terms, table, scope
        self.is_rowwise = all(
            x.eval_method is not Factor.EvalMethod.PYTHON for x in _factors(terms)
        )
        self.names, self.has_intercept = names_of(terms)[0], any(str(x) == "1" for x in terms)
        data = dict(self._shown(table).items())
        data |= {name: x.loc[: scope.horizon] for name, x in scope.outside.items()}
        data |= {alias(name): column for name, column in data.items()}
        names = {**TRANSFORMS, **_HELPERS, **scope.context, **data}
        freezer = Freezer(names, {*table.columns, *scope.outside})
        # Each expression is wrapped in a name of its own, by which its columns are known again.
        self._written: dict[str, str] = {}
        self._extras: dict[str, object] = {}
        rewritten = {x.expr: self._rewritten(x, freezer) for x in _factors(terms)}
        self._extras |= freezer.values
        formula = SimpleFormula(
            [Term([rewritten[x.expr] for x in term.factors]) for term in terms], _ordering="none"
        )
        matrix = self._matrix(formula, table)
        self._spec = matrix.model_spec
        self._recent: deque[tuple[pd.DataFrame, pd.DataFrame]] = deque(maxlen=4)
        self.fitted = self._columns(matrix, table)

    def evaluate(self, table: pd.DataFrame) -> pd.DataFrame:
        """The columns at the rows of `table`, which are NaN in its incomplete rows."""
        # A backtest asks for the same few tables over and over, and formulaic is slow.
        for seen, columns in [(self._table, self.fitted), *self._recent]:
            if len(seen) == len(table) and seen.equals(table):
                return columns
        try:
            columns = self._columns(self._matrix(self._spec, table), table)
        except InputError as error:
            raise InputError(f"{error} The term at fault is {self._failing(table)}.") from None
        self._recent.appendleft((table, columns))
        return columns

    def each(self) -> Iterator[tuple[str, "Side"]]:
        """Each factor alone, to tell which one is at fault."""
        for factor in _factors(self._terms):
            if factor.eval_method is not Factor.EvalMethod.LITERAL:
                yield factor.expr, Side([Term([factor])], self._table, self._scope)

    def _failing(self, table: pd.DataFrame) -> str:
        for name, side in self.each():
            try:
                side._matrix(side._spec, table)
            except InputError:
                return name
        return "an interaction"

    def _rewritten(self, factor: Factor, freezer: Freezer) -> Factor:
        if factor.eval_method is not Factor.EvalMethod.PYTHON:
            return factor
        kinds, mark = self._scope.types.kinds, f"_term_{len(self._written)}"
        frozen = ast.unparse(freezer.visit(parse(factor.expr)))
        self._extras[mark] = _plain
        text = ast.unparse(Restorer(kinds).visit(parse(frozen)))
        if any(kinds.get(name) == "whole" for name in names_in(parse(frozen))):
            try:
                with warnings.catch_warnings(action="ignore"):
                    is_text = (
                        np.asarray(eval(text, {**freezer.scope, **freezer.values})).dtype.kind
                        in "OU"
                    )
            except Exception:  # as when integers index a list
                is_text = True
            if is_text:
                text = ast.unparse(Restorer(kinds, is_whole=True).visit(parse(frozen)))
        self._written[f"{mark}({text})"] = factor.expr
        return Factor(f"{mark}({text})", eval_method="python", kind=factor.kind)

    def _shown(self, table: pd.DataFrame) -> pd.DataFrame:
        """Rows are numbered, so that x[0] is the first, unless other data must line up by date."""
        data = self._scope.types.for_formula(table)
        return data if self._scope.outside else data.reset_index(drop=True)

    def _matrix(self, terms: Any, table: pd.DataFrame) -> Any:
        scope, data = self._scope, self._shown(table)
        frames = {k: x.reindex(table.index) for k, x in scope.outside.items() if x.ndim == 2}
        aliases = {alias(name): column for name, column in data.items()}
        context = {**_HELPERS, **scope.context, **frames, **aliases, **self._extras}
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)  # such as an unknown category
                return terms.get_model_matrix(data, context=context)
        except (FormulaicError, DataMismatchWarning, IndexError, TypeError, ValueError) as error:
            reason = self._as_written(str(error).splitlines()[0])
            raise InputError(f"Cannot evaluate the formula: {reason.rstrip('.')}.") from None

    def _columns(self, matrix: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
        frame = pd.DataFrame(matrix)
        try:
            values = frame.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError):
            raise InputError("Each term of the formula must give numbers or categories.") from None
        names = [self._as_written(str(name)) for name in frame.columns]
        rows = table.index if self._scope.outside else pd.RangeIndex(len(table))
        return pd.DataFrame(values, frame.index, names).reindex(rows).set_axis(table.index)

    def _as_written(self, text: str) -> str:
        for ours, theirs in self._written.items():
            text = text.replace(ours, theirs)
        return text


def _factors(terms: list[Term]) -> list[Factor]:
    return list({factor.expr: factor for term in terms for factor in term.factors}.values())
