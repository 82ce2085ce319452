"""Signs that the data do not suit a trend model, at its estimate or posterior mean."""

from collections.abc import Iterator

import numpy as np

from pmodels.core.numerics.unit_root import dickey_fuller, unit_root_pvalue
from pmodels.core.spec.parameters import Values
from pmodels.trend.cointegration import CLEAR_REJECTION, engle_granger
from pmodels.trend.predictor import TrendPredictor
from pmodels.trend.sample import TrendSample
from qml.bartlett import bartlett_sum

_NO_COINTEGRATION = 0.10
_CLEAR_DRIFT = 4.0  # standard errors
_NEAR_UNIT_ROOT = 5  # in units of 1 / T
_STATIONARY = -6.0  # far beyond the 1% value, as the test over-rejects a random walk plus noise
_MOSTLY_CYCLE = 2 / 3  # of each series' variance


def trend_warnings(predictor: TrendPredictor, values: Values) -> Iterator[str]:
    """A sentence for each sign."""
    sample, (trend, _, beta) = predictor.sample, predictor.components(values)
    yield from _no_cointegration(sample)
    if not sample.drift:
        yield from _drift(trend[predictor.data["rows"]])
    response = predictor.response(values)
    if (root := response.largest_root()) > 1 - _NEAR_UNIT_ROOT / len(sample.y):
        yield (
            f"The cycle has a root of {root:.4f}, too near one to tell it from the trend in "
            f"{len(sample.y)} dates."
        )
    if not (exponent := response.lyapunov()) < 0:
        yield (
            f"The filter does not forget its start (Lyapunov exponent {exponent:.2g}), so it "
            "is not invertible and the trend is unreliable."
        )
    else:
        yield from _weak_trend(predictor, trend @ beta.T)


def _weak_trend(predictor: TrendPredictor, permanent: np.ndarray) -> Iterator[str]:
    y, rows = predictor.data["y"], predictor.data["rows"]
    series = (column[np.isfinite(column)] for column in y.T)
    if (statistic := np.median([dickey_fuller(x - x.mean())[0] for x in series])) < _STATIONARY:
        yield (
            "The series look stationary (their median Dickey-Fuller statistic is "
            f"{statistic:.1f}), so there may be no trend to find. The model is for levels, such as "
            "log prices, and not for returns or growth rates."
        )
        return
    shares = np.nanvar((y - permanent)[rows], axis=0) / np.nanvar(y[rows], axis=0)
    if shares.min() > _MOSTLY_CYCLE:
        yield (
            f"The cycles' variances are at least {shares.min():.0%} of the series', so the trend "
            "explains little. A persistent cycle may have taken its place: look at plot(), and "
            'compare other lags and var="full".'
        )


def _no_cointegration(sample: TrendSample) -> Iterator[str]:
    statistics = engle_granger(sample.y, sample.trends)["statistic"]
    pvalues = statistics[statistics > CLEAR_REJECTION].map(
        lambda x: unit_root_pvalue(x, 1 + sample.trends)
    )
    if len(loose := pvalues[pvalues > _NO_COINTEGRATION]):
        names = ", ".join(f"{name} (p = {p:.2f})" for name, p in loose.iloc[:6].items())
        yield (
            f"No cointegration is found between {', '.join(sample.y.columns[: sample.trends])} "
            f"and {names}. The series may share no common trend, or need more than "
            f"{sample.trends}; see model.cointegration()."
        )


def _drift(trend: np.ndarray) -> Iterator[str]:
    steps = np.diff(trend, axis=0)
    errors = np.sqrt(np.diag(bartlett_sum(steps - steps.mean(axis=0))))
    ratio = np.max(np.abs(steps.sum(axis=0)) / np.where(errors > 0, errors, np.inf))
    if ratio > _CLEAR_DRIFT:
        yield (
            f"The trend drifts: its mean step is {ratio:.1f} standard errors from zero. This "
            "model has no drift, so its forecasts stay level and its other estimates are "
            "biased. Use CommonTrend(drift=True)."
        )
