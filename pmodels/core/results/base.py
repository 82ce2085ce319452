"""What every result offers, and the QML result."""

import copy
from collections.abc import Mapping
from dataclasses import fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from pmodels.core.data.dates import forecast_index
from pmodels.core.data.frames import describe_span
from pmodels.core.errors import InputError, check_keywords, warn
from pmodels.core.limits import check_size
from pmodels.core.results.forecast import Forecast
from pmodels.core.results.residual_plots import plot_residuals
from pmodels.core.results.storage import Storable
from pmodels.core.spec.parameters import Values
from qml.inference import Estimate, Fit

if TYPE_CHECKING:
    from pmodels.core.model import Model


class Result(Storable):
    """A fitted model, whether by QML or as a posterior."""

    _is_posterior: ClassVar[bool] = False
    _cusq_caveat: ClassVar[str | None] = (
        "The theory of Berenguer-Rico and Nielsen (2018) covers least-squares regression, not "
        "this model, so read the p-value as a guide."
    )
    _model: Any
    _fitted: Any
    """The model that was fitted. After `apply`, `_model` holds other data."""

    @property
    def model(self) -> Any:
        """The model, with the data that this result describes."""
        return self._model

    @property
    def residuals(self) -> Any:
        """The residuals, dated like y. They are NaN where the likelihood scores nothing.

        A posterior gives those at its mean.
        """
        return self._model._like_y(self._model._one_step(self._point).errors)

    def forecast(self, h: int, *, draws: int = 4000, seed: Any = None, **options: Any) -> Any:
        """Simulate `draws` paths of `h` steps from the end of the data.

        A QML forecast holds the parameters at their estimates and resamples the residuals. In a
        posterior forecast each draw continues from its own last state. Models with regressors
        take their future values as a keyword.
        """
        h, draws = check_size("h", h, "horizon", 1), check_size("draws", draws, "draws", 1)
        check_keywords("forecast", self._model._forecast, options)
        y = self._model._y
        check_size("draws x h x series", draws * h * (y.size // len(y)), "cells")
        sets, rng = self._draws(draws), np.random.default_rng(seed)
        each = -(-draws // len(sets))
        paths = self._model._forecast(sets, h, each, rng, not self._is_posterior, **options)
        paths = paths[np.linspace(0, len(paths) - 1, draws).round().astype(int)]
        index = forecast_index(y.index, h, *options.values())
        return Forecast(paths, index, y, self._forecast_basis)

    def apply(self, new_data: Any, **regressors: Any) -> Self:
        """The same estimates on a longer sample, with no refit.

        New rows follow the old ones, and replace any from their own first date on. The
        likelihood, criteria and errors remain those of the fit.
        """
        result = copy.copy(self)
        cached = [k for k in vars(result) if isinstance(getattr(type(self), k, 0), cached_property)]
        for name in cached:
            delattr(result, name)
        result._model = self._model._extended(new_data, **regressors)
        return result

    def cusq(self, series: str | None = None, *, lags: int | None = None) -> Any:
        """The CUSUM-of-squares test on the standardised residuals.

        With several series it tests the one named, or by default the length of the whitened
        residual vector. `lags` is for the autocorrelation test that is reported beside it.
        """
        from pmodels.stattests import cusq

        step, y = self._model._one_step(self._point), self._model._y
        z = pd.DataFrame(self._model._like_y(step.standardized))
        if series is not None and series not in z.columns:
            raise InputError(f"No series is named {series!r}. There are: {', '.join(z.columns)}.")
        if series is not None or y.ndim == 1:
            return cusq(z[series or z.columns[0]], lags=lags, caveat=self._cusq_caveat)
        white = z.to_numpy() @ np.linalg.inv(np.linalg.cholesky(step.correlation)).T
        length = np.linalg.norm(white, axis=1) * np.sign(z.sum(axis=1))
        return cusq(length.rename("all series"), lags=lags, caveat=self._cusq_caveat)

    def plot_diagnostics(self) -> Any:
        """For each series: standardised residuals, their quantiles and their autocorrelations."""
        return plot_residuals(self._model._one_step(self._point), self._model._y)

    @cached_property
    def _point(self) -> Values:
        """Each block's value at the estimate, or at the posterior mean."""
        return self._model._table.values(self.params.to_dict())  # type: ignore[attr-defined]

    @property
    def _forecast_basis(self) -> str:
        basis = "posterior predictive" if self._is_posterior else "at the QML estimate"
        count = len(self.warnings)  # type: ignore[attr-defined]
        return basis + f" (the fit has {count} warning(s))" * bool(count)

    def _draws(self, most: int) -> list[Values]:
        """Sets of parameters: the estimate alone, or up to `most` evenly thinned draws."""
        return [self._point]

    def _doubts(self) -> list[str]:
        """A family's own reasons to doubt a new result. They are warned of, shown and saved."""
        return []

    def _facts(self) -> dict[str, Any]:
        """The first lines of the summary."""
        return sample_facts(self._fitted, self._model)

    def _fingerprint(self) -> np.ndarray:
        return self._model._one_step(self._point).standardized

    def _state(self) -> dict[str, Any]:
        return {"model": self._fitted, "applied": self._model is not self._fitted and self._model}


class QMLResult(Result, Fit):
    """A quasi-maximum likelihood fit of a model."""

    def __init__(
        self, model: "Model", estimate: Estimate, details: Mapping[str, Any] | None = None
    ) -> None:
        """`details` are plain facts about the fit, which are shown in the summary and saved."""
        self._model = self._fitted = model
        self._estimate, self._details = estimate, dict(details or {})

    @classmethod
    def _finish(
        cls, model: "Model", estimate: Estimate, details: Mapping[str, Any] | None = None
    ) -> Self:
        """A new result, with every doubt collected and warned of."""
        result = cls(model, estimate, details)
        notes = (*model._data_doubts(), *estimate.notes, *result._doubts())
        result._estimate = replace(estimate, notes=notes)
        warn(result.warnings)
        return result

    def _heading(self) -> tuple[str, dict[str, Any]]:
        title = f"{type(self._model).__name__}: quasi-maximum likelihood"
        return title, self._facts() | self._details

    def _state(self) -> dict[str, Any]:
        estimate = {field.name: getattr(self._estimate, field.name) for field in fields(Estimate)}
        return super()._state() | {"kind": "qml", "estimate": estimate, "details": self._details}

    @classmethod
    def _restore(cls, state: Mapping[str, Any]) -> Self:
        result = cls(state["model"], Estimate(**state["estimate"]), state["details"])
        result._model = state["applied"] or state["model"]
        return result


def sample_facts(fitted: Any, applied: Any) -> dict[str, Any]:
    """The model, its sample and, after `apply`, the longer one."""
    facts = {"Model": repr(fitted), "Sample": describe_span(fitted._y.index)}
    return facts if applied is fitted else facts | {"Applied to": describe_span(applied._y.index)}
