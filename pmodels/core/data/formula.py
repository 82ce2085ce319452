"""Formulas, by formulaic: the columns that one gives, and the same for new rows."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pmodels.core.data.frames import Data
from pmodels.core.errors import InputError


@dataclass(frozen=True, eq=False)
class Encoding:
    """Turns raw columns into a formula's. It is code, so it is not saved with a result."""

    terms: Any
    context: Mapping[str, object]

    def encode(self, new: Data, columns: pd.Index) -> Data:
        """New regressors as `columns`. Those that already are, or that have no names, pass."""
        if isinstance(new, dict):
            return pd.DataFrame(self.encode(pd.DataFrame(new), columns)).to_dict("list")
        if isinstance(new, pd.Series) and new.name is not None:
            new = new.to_frame()
        if not isinstance(new, pd.DataFrame) or set(columns) <= set(new.columns):
            return new
        return _materialize(new, self.terms, self.context)[0][columns]


def read_formula(
    formula: str, data: pd.DataFrame | Mapping[str, ArrayLike], context: Mapping[str, object]
) -> tuple[pd.Series, pd.DataFrame, bool, Encoding]:
    """y, X, whether there is an intercept, and what makes X from new rows."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    if not isinstance(data, pd.DataFrame | dict):
        raise InputError(f"data must be a DataFrame with named columns; got {type(data).__name__}.")
    if not isinstance(formula, str) or formula.count("~") != 1 or formula.strip()[0] == "~":
        raise InputError(f'The formula must have the form "y ~ x1 + x2"; got {formula!r}.')
    data = pd.DataFrame(data)
    try:
        known = {"__formulaic_variables_available__": list(map(str, data.columns))}
        parsed: Any = Formula.from_spec(formula, context=known)
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"Cannot read the formula {formula!r}: {reason}") from None
    if not all(isinstance(side, Formula) for side in (parsed.lhs, parsed.rhs)):
        raise InputError(f'The formula must have the form "y ~ x1 + x2"; got {formula!r}.')
    y = _materialize(data, parsed.lhs, context)[0]
    X, encoding = _materialize(data, parsed.rhs, context)
    if y.shape[1] != 1:
        raise InputError(f"The left of {formula!r} must give one numeric column, not {y.shape[1]}.")
    has_intercept = any(str(term) == "1" for term in parsed.rhs)
    return y.iloc[:, 0], X.iloc[:, int(has_intercept) :], has_intercept, encoding


def _materialize(
    data: pd.DataFrame, terms: Any, context: Mapping[str, object]
) -> tuple[pd.DataFrame, Encoding]:
    """The columns of one side of a formula, NaN in incomplete rows, and what rebuilds them."""
    from formulaic.errors import DataMismatchWarning, FormulaicError

    rows = data.reset_index(drop=True)
    try:
        with warnings.catch_warnings(), np.errstate(divide="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)  # such as an unknown category
            matrix = terms.get_model_matrix(rows, context=context)
    except (FormulaicError, DataMismatchWarning) as error:
        raise InputError(
            f"Cannot evaluate the formula on data with the columns "
            f"{', '.join(map(str, data.columns))}: {str(error).splitlines()[0]}"
        ) from None
    columns = pd.DataFrame(matrix).reindex(rows.index).set_axis(data.index)
    used = {name.partition(".")[0] for name in matrix.model_spec.variables} - set(data.columns)
    return columns, Encoding(
        matrix.model_spec, {name: context[name] for name in used if name in context}
    )
