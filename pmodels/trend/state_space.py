"""The Gaussian state-space benchmark of Chang, Miller and Park (2009)."""

import numpy as np

from pmodels.core.data.frames import Data
from pmodels.core.data.regressors import sample_data
from pmodels.core.numerics.ops import Engine
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import Prior, Priors
from pmodels.trend.base import TrendModel
from pmodels.trend.density import runs_of
from pmodels.trend.first_stage import FirstStageMethod
from pmodels.trend.kalman_predictor import StateSpacePredictor
from pmodels.trend.likelihood import StateSpaceLikelihood
from pmodels.trend.results import StateSpaceFit, StateSpacePosterior
from pmodels.trend.sample import Identification, TrendSample
from pmodels.trend.starts import sketch
from qml.types import ByLabel


class StateSpaceTrend(
    TrendModel[StateSpaceFit["StateSpaceTrend"], StateSpacePosterior["StateSpaceTrend"]]
):
    """A common random walk with Gaussian noise, by the Kalman filter.

        y(t) = mu + beta x(t) + e(t),    e(t) ~ N(0, Sigma)
        x(t) = x(t-1) + eta(t),          eta(t) ~ N(0, state_variance)

    It is the classical benchmark for `CommonTrend`, with no dynamics in e.

    Parameters
    ----------
    y
        Dates in rows, and two or more series in columns. Missing values are handled exactly.
    first_stage, leads_lags
        How `qml()` finds beta and mu: "dols" (dynamic OLS), "ols", "fmols" (fully modified OLS),
        "lad" (least absolute deviations) or "fmlad" (its fully modified form). Dynamic OLS takes
        `leads_lags`, by default from Akaike's information criterion.
    burn
        The first dates, which start the filter and are not scored.
    intercept
        Whether mu is estimated. Otherwise it is zero.
    identification
        "first": the first series has mu = 0 and beta = 1. "sums": mu sums to 0 and beta to the
        number of series.
    priors, fixed
        Priors by name, as `model.priors` lists them, and values to hold, by label.
    engine
        "op" compiles the filter. "scan" leaves it to PyTensor, which is slower.

    Examples
    --------
    >>> import pmodels
    >>> fit = pmodels.StateSpaceTrend(pmodels.datasets.crude()).qml()
    >>> band = fit.trend_interval(smoothed=True)

    References
    ----------
    Chang, Miller and Park (2009). Extracting a common stochastic trend. Journal of Econometrics.
    """

    def __init__(
        self,
        y: Data,
        first_stage: FirstStageMethod = "dols",
        burn: int = 20,
        *,
        intercept: bool = True,
        identification: Identification = "first",
        leads_lags: int | None = None,
        priors: Priors | None = None,
        fixed: ByLabel | None = None,
        engine: Engine = "op",
    ) -> None:
        frame, self._engine = sample_data(y)[0], engine
        sample = TrendSample(
            frame, 1, identification, intercept, False, first_stage, leads_lags, burn
        )
        super().__init__(
            sample,
            sample.cells_after_burn(),
            first_stage=first_stage,
            burn=burn,
            intercept=intercept,
            identification=identification,
            leads_lags=leads_lags,
            priors=priors,
            fixed=fixed,
            engine=engine,
        )

    def _blocks(self) -> list[Parameter]:
        step = np.mean(self._sample.step_sd / self._y.std()) * np.nanstd(self._sample.anchors)
        prior = Prior("LogNormal", mu=np.log(step**2 / 2), sigma=2)
        return [Parameter("state_variance", prior, lower=0), *self._sample.long_run_blocks()]

    def _likelihood(self) -> StateSpaceLikelihood:
        k, has_gaps = self._y.shape[1], bool(self._y.isna().any(axis=None))
        return StateSpaceLikelihood(k, 1, self._sample.identification, self._engine, has_gaps)

    def _predictor(self) -> StateSpacePredictor:
        return StateSpacePredictor(
            self._y, self._sample, self._scored_cells, self._data, self._likelihood()
        )

    def _arrays(self) -> Values:
        return self._sample.start_arrays() | {"runs": runs_of(self._y.notna().to_numpy())}

    def _starts(self) -> list[Values]:
        loadings, mu, beta = self._sample.loading_start(self._first_stage)
        speed = 0.6
        errors = sketch(self._data["y"] - mu, beta, self._sample.step_sd, speed, False).covariance
        # In the steady state the predicted variance is speed / (beta' F^-1 beta).
        predicted = speed / (beta.T @ np.linalg.solve(errors, beta)).item()
        noise = (errors - predicted * beta @ beta.T)[np.tril_indices(len(mu))]
        values = loadings | {"state_variance": np.array(speed * predicted), "Sigma": noise}
        return [{block.name: values[block.name] for block in self._table.blocks}]
