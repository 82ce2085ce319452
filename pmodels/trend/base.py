"""What the two trend models share: their scored cells and the two-stage estimator."""

from collections.abc import Mapping
from functools import cached_property
from typing import get_args

import numpy as np
import pandas as pd

from pmodels.core.data.frames import require_rows
from pmodels.core.errors import check_choice
from pmodels.core.graph_model import GraphFitT, GraphModel, GraphPosteriorT
from pmodels.core.inference.estimation import QMLSettings, maximize_likelihood, with_first_stage
from pmodels.core.numerics.unit_root import unit_root_pvalue
from pmodels.core.spec.priors import Priors
from pmodels.trend.cointegration import CointegrationTest, engle_granger
from pmodels.trend.first_stage import FirstStage
from pmodels.trend.johansen import TrendCount, count_trends
from pmodels.trend.sample import TrendSample
from pmodels.trend.shin import shin
from qml.display import Facts
from qml.inference import Estimate
from qml.types import Backend, ByLabel, CovType, Seed


class TrendModel(GraphModel[GraphFitT, GraphPosteriorT]):
    """y(t) = mu + beta f(t) + e(t), for a random walk f and a stationary e."""

    _slow_blocks = ("beta", "mu")

    def __init__(
        self,
        sample: TrendSample,
        scored: np.ndarray,
        /,
        *,
        priors: Priors | None,
        fixed: ByLabel | None,
        **options: object,
    ) -> None:
        """`scored` marks the cells of y that the likelihood scores."""
        self._sample, self._scored_cells, k = sample, scored, sample.y.shape[1]
        super().__init__(y=sample.labelled, **options, priors=priors, fixed=fixed)
        free = len(self._table.labels) - len(self._table.fixed)
        require_rows(int(scored.all(axis=1).sum()), k + 2, "scored dates with every series")
        reason = f"after a burn of {sample.burn}, for {free} parameters"
        require_rows(int(scored.any(axis=1).sum()), 2 * free // k, reason)

    def qml(
        self,
        *,
        joint: bool = False,
        start: ByLabel | None = None,
        cov_type: CovType = "sandwich",
        hac_lags: int | None = None,
        maxiter: int = 1000,
        backend: Backend = "auto",
    ) -> GraphFitT:
        """Estimate mu and beta by regression, and then the rest by quasi-maximum likelihood.

        Parameters
        ----------
        joint
            Maximise over mu and beta too, from the first stage's values. A model with
            `first_stage="joint"` always does.
        start
            Values by label, for one more start beside those that come from the data.
        cov_type, hac_lags
            The standard errors. "sandwich" allows for a wrong law of the shocks; "hessian" and
            "opg" (outer product of gradients) do not. "hac" (heteroskedasticity and
            autocorrelation consistent) also allows for autocorrelation, over `hac_lags` lags.
        maxiter
            The most iterations for each start.
        backend
            "numba" compiles the whole graph, which can pay over hundreds of fits of many series.

        Returns
        -------
        TrendFit
            The estimates, with `trend`, `cycle`, `plot()` and `forecast()`.
        """
        settings = QMLSettings(start, cov_type, hac_lags, maxiter)
        free = self._free_loadings
        if joint or self._is_joint or not len(free):
            estimate, details = self._maximize(settings, {}, backend)
            details["Loadings"] = "estimated jointly" if len(free) else "fixed"
            return self._new_fit(estimate, details)
        stage, held = self._first_stage, self._held_loadings
        covariance = stage.covariance[np.ix_(free, free)]
        estimate, details = self._maximize(settings, held, backend)
        estimate = with_first_stage(estimate, list(held), covariance)
        return self._new_fit(estimate, details | {"First stage": self._sample.describe(stage)})

    def cointegration(self, test: CointegrationTest = "engle_granger") -> pd.DataFrame:
        """Test whether each series shares the trend of the first (or the first `trends`).

        Parameters
        ----------
        test
            With "engle_granger" a small p-value says that the series shares their trend. With
            "shin" that is the null, so a small p-value says that it does not.

        Returns
        -------
        DataFrame
            A row for each later series, with `statistic`, `pvalue` and the lags that were used.
        """
        check_choice("test", test, get_args(CointegrationTest))
        trends = self._sample.trends
        if test == "shin":
            return shin(self._y, trends, self._sample.leads_lags)
        table = engle_granger(self._y, trends)
        table.insert(1, "pvalue", [unit_root_pvalue(x, 1 + trends) for x in table["statistic"]])
        return table

    def count_trends(self, lags: int | None = None, *, seed: Seed = 0) -> TrendCount:
        """Johansen's trace test for the number of common trends, with this model's `drift`.

        Parameters
        ----------
        lags
            The lagged changes in the test's own autoregression. By default Akaike's
            information criterion chooses.
        seed
            For the wild bootstrap that gives the p-values.

        Returns
        -------
        TrendCount
            It prints the tests. Its `trends` is the number that they point to.
        """
        return count_trends(self._y, lags, self._sample.drift, seed=seed)

    def _maximize(
        self, settings: QMLSettings, held: Mapping[str, float], backend: Backend
    ) -> tuple[Estimate, Facts]:
        """The estimate with these loadings held, and what its summary should say of the search."""
        return maximize_likelihood(self._problem(), settings, held=held, backend=backend), {}

    @property
    def _is_joint(self) -> bool:
        return self._specification.arguments["first_stage"] == "joint"

    @property
    def _free_loadings(self) -> np.ndarray:
        labels = self._sample.loading_labels.ravel()
        return np.flatnonzero([x is not None and x not in self._table.fixed for x in labels])

    @property
    def _held_loadings(self) -> dict[str, float]:
        """The first stage's estimates, by label."""
        labels, free = self._sample.loading_labels.ravel(), self._free_loadings
        return dict(zip(labels[free], self._first_stage.coefficients.ravel()[free], strict=True))

    @cached_property
    def _first_stage(self) -> FirstStage:
        return self._sample.first_stage(self._table.fixed)

    def _scored_rows(self) -> np.ndarray:
        return np.flatnonzero(self._scored_cells.any(axis=1))

    def _observations(self) -> pd.DataFrame:
        return self._y.where(self._scored_cells).iloc[self._scored_rows()]
