"""The public members of models that take regressors, and of those that take a formula."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self, TypeVar

import pandas as pd

from pmodels.core.data.formula import Encoding, read_formula
from pmodels.core.data.frames import Data
from pmodels.core.data.regressors import Design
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
    def from_formula(
        cls: type[_Same], formula: str, data: pd.DataFrame, **options: object
    ) -> _Same:
        """The model of a formula such as `"y ~ x1 + np.log(x2) + C(month)"`, by formulaic.

        `- 1` drops the intercept. A row with a missing value keeps its place in time. `options`
        are those of the constructor. `forecast` and `apply` take new data with the raw columns;
        after `pmodels.load` they need the columns that the formula made.
        """
        from formulaic.utils.context import capture_context

        if "intercept" in options:
            raise InputError('The formula sets the intercept. End it with "- 1" to drop it.')
        y, X, intercept, encoding = read_formula(formula, data, capture_context(1) or {})
        return cls._encoded(encoding, {"y": y, "X": X, "intercept": intercept, **options})

    @classmethod
    def _encoded(cls, encoding: Encoding | None, arguments: Mapping[str, Any]) -> Self:
        model = cls(**arguments)
        model._design = replace(model._design, encoding=encoding)
        return model

    def _extended(self, y: Data, regressors: Mapping[str, object]) -> Self:
        new = {name: self._design.encoded(x) for name, x in regressors.items()}
        joined = self._specification.joined(y, new)
        return self._encoded(self._design.encoding, {**self._kept_arguments(), **joined})

    def _kept_arguments(self) -> Mapping[str, object]:
        """What a longer model of the same fit is built with, beside its data."""
        return self._specification.arguments
