"""What `ObservationDriven` and `ScoreDriven` share."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np
import pandas as pd

from pmodels.core.data.frames import Data, Dated, require_rows, require_variation
from pmodels.core.data.regressors import Design, regression_data, sample_data
from pmodels.core.graph_model import GraphFitT, GraphPosteriorT
from pmodels.core.regressor_model import RegressorModel
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.priors import Priors
from pmodels.driven.equations import Equations
from pmodels.driven.likelihood import DrivenLikelihood
from pmodels.driven.predictor import DrivenPredictor
from pmodels.driven.starts import best_of
from pmodels.driven.validation import require_finite, require_whole_numbers
from qml.types import ByLabel


class DrivenModel(RegressorModel[GraphFitT, GraphPosteriorT]):
    """y(t) has a law that depends on a state, and the state follows from the earlier y."""

    _tried: ClassVar[int] = 3
    """Of the candidates, the starts that are optimised."""

    _equations: Equations
    """A subclass sets it in its constructor, between `_take` and this one."""

    def __init__(
        self, *, priors: Priors | None, fixed: ByLabel | None, **arguments: object
    ) -> None:
        """Among the arguments, `_sample` is None unless `apply` made this model."""
        super().__init__(X=self._design.X, **arguments, priors=priors, fixed=fixed)
        free = len(self._table.labels) - len(self._table.fixed)
        require_rows(int(self._seen.sum()), free + 2, f"observed dates, for {free} parameters")
        predictor = self._predictor()
        require_whole_numbers(predictor)
        self._points = list(self._held())
        require_finite(predictor, self._points, is_applied=arguments["_sample"] is not None)

    @abstractmethod
    def _candidates(self) -> Iterator[Values]:
        """Points at which the likelihood may be high, the likeliest first."""

    def _remedies(self) -> Mapping[str, str]:
        """As `Predictor.remedies`. The options of a user's own model are its functions."""
        return {
            "tail weight": "Give the law heavier tails.",
            "autocorrelation": "Let the law's mean follow more of the past.",
            "volatility clustering": "Let the law's scale follow more of the past.",
        }

    def _take(self, y: Data, X: Data | None, sample: np.ndarray | None) -> Dated:
        """Read the data, and return y."""
        frame, X = sample_data(y, X)
        regression_data(frame.iloc[:, 0], X, intercept=False, allow_missing=True)  # for its checks
        self._design = Design(frame.index, X)
        require_variation(frame)
        self._seen = frame.notna().all(axis=1).to_numpy() & ~np.isnan(self._design.matrix).any(
            axis=1
        )
        require_rows(int(self._seen.sum()), 3, "dates with every series and regressor")
        y = frame if frame.shape[1] > 1 else frame.iloc[:, 0]
        self._sample = y.to_numpy()[self._seen] if sample is None else sample
        return y

    def _held(self) -> Iterator[Values]:
        """The candidates, with the fixed values in them."""
        table = self._table
        for values in self._candidates():
            yield table.values(
                dict(zip(table.labels, table.flatten(values), strict=True)) | table.fixed
            )

    def _starts(self) -> list[Values]:
        predictor = self._predictor()

        def height(values: Values) -> float:
            return predictor.filter(values)[0][self._seen].sum()

        return best_of(self._points, height, self._tried)

    def _likelihood(self) -> DrivenLikelihood:
        equations, names = self._equations, tuple(block.name for block in self._table.blocks)
        formulas = equations.initial, equations.law.density, equations.advance
        return DrivenLikelihood(*formulas, names, not self._seen.all())

    def _predictor(self) -> DrivenPredictor:
        parts = self._design, self._equations, self._likelihood(), self._data
        return DrivenPredictor(self._y, *parts, self._remedies())

    def _arrays(self) -> Values:
        X = np.nan_to_num(self._design.matrix)
        return {
            "X": X,
            "seen": self._seen.astype(float),
            "sample": np.array(self._sample, order="C"),
        }

    def _scored_rows(self) -> np.ndarray:
        return np.flatnonzero(self._seen)

    def _data_warnings(self) -> list[str]:
        warnings, unused = (
            super()._data_warnings(),
            pd.DataFrame(self._y).notna().any(axis=1) & ~self._seen,
        )
        if unused.any():
            warnings.append(
                f"{unused.sum()} date(s) lack a series or a regressor, so they count as missing. "
                "Fill those cells to use the rest of them."
            )
        return warnings

    def _gap_warnings(self) -> list[str]:
        return []  # the warning above counts the same dates

    def _kept_arguments(self) -> Mapping[str, object]:
        return {**super()._kept_arguments(), "_sample": self._sample}
