"""What the two trend models share: their data, their loadings and the two-stage estimator."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pmodels.core.data.frames import as_frame, require_independent, require_rows, require_variation
from pmodels.core.errors import InputError, check_choice, check_count
from pmodels.core.inference.estimation import maximize_likelihood, with_first_stage
from pmodels.core.limits import check_size
from pmodels.core.model import Model
from pmodels.core.spec.constraints import Covariance
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import Prior
from pmodels.trend.cointegration import engle_granger, pvalue
from pmodels.trend.first_stage import METHODS, FirstStage, first_stage


class TrendModel(Model):
    """y(t) = mu + beta f(t) + e(t), for a random walk f and a stationary e."""

    _integrated = True

    def __init__(self, y: Any, **options: Any) -> None:
        y = as_frame(y, allow_missing=True)
        trends = check_count("trends", options.get("trends", 1), 1)
        if check_size("The number of series", y.shape[1], "series") <= trends:
            raise InputError(
                f"{trends} common trend(s) need at least {trends + 1} series; y has {y.shape[1]}."
            )
        check_choice("first_stage", options["first_stage"], METHODS)
        check_choice("identification", options["identification"], ("first", "sums"))
        check_choice("intercept", options["intercept"], (True, False))
        if options["identification"] == "sums" and trends > 1:
            raise InputError('Several trends need identification="first".')
        if options["leads_lags"] is not None:
            check_size("leads_lags", options["leads_lags"], "lags")
        burn, fewest = check_count("burn", options["burn"]), y.shape[1] + 15
        require_rows(len(y), burn + fewest, f"{burn} to start the filter, and {fewest} to score")
        require_variation(y)
        require_rows(len(y.dropna()), fewest, "dates on which every series is observed")
        require_independent(y)
        super().__init__(y=y, **options)
        free = len(self._table.labels) - len(self._table.fixed)
        scored = self._scored_cells
        require_rows(
            int(scored.all(axis=1).sum()), y.shape[1] + 2, "scored dates with every series"
        )
        reason = f"after a burn of {burn}, for {free} parameters"
        require_rows(int(scored.any(axis=1).sum()), 2 * free // y.shape[1], reason)

    def qml(
        self,
        *,
        joint: bool = False,
        start: Mapping[str, Any] | None = None,
        cov_type: str = "sandwich",
        hac_lags: int | None = None,
        maxiter: int = 1000,
        backend: str = "auto",
    ) -> Any:
        """The two-stage estimate: loadings by regression, and the rest by QML given them.

        Parameters
        ----------
        joint
            Maximise over the loadings too, from the first stage's values.
        start
            Values by label, for one more start beside those that come from the data.
        cov_type
            "sandwich", "hessian", "opg" (outer product) or "hac" (Bartlett, `hac_lags` lags).
        maxiter
            The most iterations for each start.
        backend
            "numba" compiles for some seconds, which pays over hundreds of fits.
        """
        options: dict[str, Any] = {
            "start": start,
            "cov_type": cov_type,
            "hac_lags": hac_lags,
            "maxiter": maxiter,
        }
        options["backend"] = backend
        labels = self._loading_labels.ravel()
        free = np.flatnonzero([x is not None and x not in self._table.fixed for x in labels])
        if joint or not len(free):
            details = {"Loadings": "estimated jointly" if len(free) else "fixed"}
            return self._qml_class._finish(self, maximize_likelihood(self, **options), details)
        stage = self._first_stage
        held = dict(zip(labels[free], stage.coefficients.ravel()[free], strict=True))
        second = maximize_likelihood(self, held=held, **options)
        estimate = with_first_stage(second, list(held), stage.covariance[np.ix_(free, free)])
        return self._qml_class._finish(self, estimate, {"First stage": self._first_stage_words()})

    def cointegration(self) -> pd.DataFrame:
        """Engle-Granger tests of each series against the first (or the first `trends`).

        A small p-value says that the series shares their trend.
        """
        table = engle_granger(self._y, self._trends)
        table.insert(1, "pvalue", [pvalue(x, self._trends) for x in table["statistic"]])
        return table

    # The loadings.

    @property
    def _trends(self) -> int:
        return self._arguments.get("trends", 1)

    @cached_property
    def _anchors(self) -> np.ndarray:
        """The combinations of y whose loadings are the identity and whose intercepts are zero."""
        y = self._y.to_numpy()
        is_first = self._arguments["identification"] == "first"
        return y[:, : self._trends] if is_first else y.mean(axis=1, keepdims=True)

    def _keys(self, series: Any) -> list[str]:
        """A key for each series and trend. Trends take the names of the series that anchor them."""
        trends = self._y.columns[: self._trends]
        return [f"{x}, {trend}" if len(trends) > 1 else x for x in series for trend in trends]

    def _long_run_blocks(self, sd: np.ndarray) -> list[Parameter]:
        """beta, mu and Sigma. `sd` is the scale of each series' innovations."""
        rest = self._y.iloc[:, self._trends :]
        spread, centre = np.nanstd(self._anchors, axis=0), np.nanmean(self._anchors, axis=0)
        slopes = 2.5 * np.outer(rest.std(), 1 / spread)
        blocks = [Parameter("beta", Prior("Normal", sigma=slopes.ravel()), self._keys(rest))]
        if self._arguments["intercept"]:
            # Wide enough for any of those slopes, however far the data lie from zero.
            width = np.hypot(2.5 * rest.std(), np.linalg.norm(slopes * centre, axis=1))
            blocks.append(Parameter("mu", Prior("Normal", mu=rest.mean(), sigma=width), list(rest)))
        return [*blocks, Covariance.of("Sigma", list(self._y), sd)]

    @cached_property
    def _loading_labels(self) -> np.ndarray:
        """Laid out as the first stage's coefficients. None marks an intercept that is absent."""
        rest = self._y.columns[self._trends :]
        mu = [f"mu[{x}]" if self._arguments["intercept"] else None for x in rest]
        beta = np.reshape([f"beta[{key}]" for key in self._keys(rest)], (len(rest), -1))
        return np.column_stack([np.array(mu, dtype=object), beta.astype(object)])

    @cached_property
    def _first_stage(self) -> FirstStage:
        fixed: dict[Any, float] = {None: 0.0} | self._table.fixed
        options = self._arguments
        known = np.array([[fixed.get(x, np.nan) for x in row] for row in self._loading_labels])
        rest, drift = self._y.to_numpy()[:, self._trends :], options.get("drift", False)
        method, leads_lags = options["first_stage"], options["leads_lags"]
        return first_stage(rest, self._anchors, known, method, leads_lags, drift)

    def _first_stage_words(self) -> str:
        method = self._arguments["first_stage"]
        if method == "dols":
            return f"{METHODS[method]}, {self._first_stage.leads_lags} leads and lags"
        is_normal = method == "fmols" or self._arguments.get("drift")
        return METHODS[method] + (
            "" if is_normal else " (biased without a drift, and its errors too small)"
        )

    def _loading_start(self) -> tuple[Values, np.ndarray, np.ndarray]:
        """The first stage as blocks' values, and as the whole mu (k,) and beta (k, r)."""
        rest = self._first_stage.coefficients
        values = {"beta": rest[:, 1:].ravel(), "mu": rest[:, 0]}
        first = np.eye(self._trends, self._trends + 1, 1)
        if self._arguments["identification"] == "sums":
            first = np.array([[0, self._y.shape[1]]]) - rest.sum(axis=0)
        whole = np.vstack([first, rest])
        return values, whole[:, 0], whole[:, 1:]

    def _slow_blocks(self) -> tuple[str, ...]:
        return ("beta", "mu")

    # The sample.

    @cached_property
    def _step_sd(self) -> np.ndarray:
        """The size of each series' changes, which sets the scale of priors and starts."""
        changes = [np.diff(column.dropna()) for _, column in self._y.items()]
        return np.array([np.std(x) or np.abs(x).mean() for x in changes])

    @cached_property
    def _start_row(self) -> int:
        return int(np.argmax(self._y.notna().sum(axis=1).to_numpy() >= self._trends))

    @cached_property
    def _scored_cells(self) -> np.ndarray:
        scored = self._y.notna().to_numpy().copy()
        scored[: self._start_row + self._arguments["burn"]] = False
        return scored

    def _scored_rows(self) -> np.ndarray:
        return np.flatnonzero(self._scored_cells.any(axis=1))

    def _scored_data(self) -> pd.DataFrame:
        return self._y.where(self._scored_cells).iloc[self._scored_rows()]

    def _arrays(self) -> Values:
        row = self._y.to_numpy()[self._start_row]
        weights = np.eye(len(row))[~np.isnan(row)]
        is_first = self._arguments["identification"] == "first"
        weights = weights[: self._trends] if is_first else weights.mean(axis=0, keepdims=True)
        return {
            "start_weights": weights,
            "start_values": weights @ np.nan_to_num(row),
            "start_row": np.array(float(self._start_row)),
        }

    # What each of the two supplies to the results.

    def _components(self, values: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The trend f(t + 1) as (T, r), mu and beta."""
        raise NotImplementedError
