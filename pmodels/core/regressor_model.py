"""The public members of models that take regressors, and of those that take a formula."""

from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import pandas as pd

from pmodels.core.data.formula import Formula
from pmodels.core.data.frames import Data
from pmodels.core.data.regressors import Design, rebuilding
from pmodels.core.errors import InputError
from pmodels.core.graph_model import GraphFitT, GraphModel, GraphPosteriorT

_Same = TypeVar("_Same", bound="FormulaModel")  # Jedi takes `Self` for the class that names it


class RegressorModel(GraphModel[GraphFitT, GraphPosteriorT]):
    """A model that takes regressors."""

    _dated: ClassVar[tuple[str, ...]] = ("y", "X")
    _design: Design
    """A subclass sets it first in its constructor."""

    @property
    def X(self) -> pd.DataFrame | None:
        """A copy of the regressors, without the constant."""
        return None if self._design.X is None else self._design.X.copy()


class FormulaModel(RegressorModel[GraphFitT, GraphPosteriorT]):
    """A model that can also be written as a formula."""

    @classmethod
    def from_formula(cls: type[_Same], formula: str, data: Data, **options: object) -> _Same:
        """The model of a formula such as `"y ~ x1 + np.log(x2) + C(month)"`, by formulaic.

        `forecast`, `apply` and `simulate` then take tables of the raw columns. Each term keeps
        its fitted meaning: a mean stays the sample's, and a trend, a lag or a running sum goes on.

        Parameters
        ----------
        formula
            `- 1` drops the intercept. It may use your own variables and functions. It is code, so
            `pmodels.load` needs it again, unless it has only names.
        data
            A table of pandas, polars, Arrow or xarray. A row with a missing value keeps its place.
        options
            Those of the constructor.

        Returns
        -------
        Model
            One of this class.
        """
        from formulaic.utils.context import capture_context

        if "intercept" in options:
            raise InputError('The formula sets the intercept. End it with "- 1" to drop it.')
        read = Formula.read(formula, data, capture_context(1) or {})
        y, X, intercept = read.data()
        arguments: dict[str, Any] = {"y": y, "X": X, "intercept": intercept, **options}
        with rebuilding():
            model = cls(**arguments)
        model._specification = replace(model._specification, formula=read)
        return model
