"""Signs that the data do not suit a trend model, at its estimate or posterior mean."""

from collections.abc import Iterator

import numpy as np

from pmodels.core.data.frames import describe_date
from pmodels.core.errors import InputError
from pmodels.core.hypotheses.result import format_pvalue
from pmodels.core.numerics.unit_root import dickey_fuller, unit_root_pvalue
from pmodels.core.spec.parameters import Values
from pmodels.trend.cointegration import CLEAR_REJECTION, engle_granger
from pmodels.trend.misfit import SHOWN_DRIFT, mean_step, predictability, variance_ratio
from pmodels.trend.outliers import local_scale, step_scale, without_worst
from pmodels.trend.predictor import CommonTrendPredictor, TrendPredictor
from pmodels.trend.sample import TrendSample

_NO_COINTEGRATION = 0.10
_CLEAR_DRIFT = 4.0  # standard errors of the trend's mean step
_NEAR_UNIT_ROOT = 5  # in units of 1 / T
_STATIONARY = -6.0  # far beyond the 1% value, as the test over-rejects a random walk plus noise
_MOSTLY_CYCLE, _HARDLY_TREND = 2 / 3, 0.9  # of each series' variance
_PREDICTABLE = 0.02, 0.002  # a share of the residuals' variance, and a p-value
_NO_WALK = 1.5, 3.0  # a variance ratio or its inverse, and its log in standard errors
_UNLIKE_SCALES = 3.0
_NO_VARIANCE = 2.01  # degrees of freedom
_LONG_BEND = 20  # dates on which the trend is off by more than a typical change of the series
_GROSS_OUTLIER = 20.0  # in robust standard deviations; it may have moved the fit to another optimum


def trend_warnings(predictor: TrendPredictor, values: Values) -> Iterator[str]:
    """A sentence for each sign."""
    sample, (trend, _, beta) = predictor.sample, predictor.components(values)
    yield from _no_cointegration(sample)
    rows = predictor.data["rows"]
    missed = [*_autocorrelation(predictor, values), *_no_random_walk(trend[rows])]
    if missed:
        yield " ".join([*missed, "So forecasts and intervals are off.", predictor.cycle_remedy])
    if not sample.drift:
        yield from _drift(trend[rows], sample.anchors[rows])
    if isinstance(predictor, CommonTrendPredictor):
        yield from _unlike_scales(predictor)
        yield from _no_variance(predictor, values)
    response = predictor.response(values)
    if (root := response.largest_root()) > 1 - _NEAR_UNIT_ROOT / len(sample.y):
        yield (
            f"The cycle has a root of {root:.4f}, too near one to tell it from the trend in "
            f"{len(sample.y)} dates. "
        ) + (
            predictor.trend_remedy
            if predictor.cycle_is_a_trend(values)
            else "A spread may not revert at all; see model.count_trends()."
        )
    if not (exponent := response.lyapunov()) < 0:
        yield (
            "The filter does not forget its start, so it is not invertible and the trend is "
            f"unreliable: the log of an error in it grows by {exponent:.2g} at each date. Use "
            "CommonTrend.auto(y), which passes over such models."
        )
    else:
        yield from _weak_trend(predictor, values, trend @ beta.T, fits=not missed)


def _weak_trend(
    predictor: TrendPredictor, values: Values, permanent: np.ndarray, fits: bool
) -> Iterator[str]:
    y, rows = predictor.data["y"], predictor.data["rows"]
    shares = np.nanvar((y - permanent)[rows], axis=0) / np.nanvar(y[rows], axis=0)
    # Beside a large cycle a true trend can look stationary, and be the smaller part.
    if fits and shares.min() < _HARDLY_TREND and not predictor.cycle_is_a_trend(values):
        return
    series = (column[np.isfinite(column)] for column in y.T)
    if (statistic := np.median([dickey_fuller(x - x.mean())[0] for x in series])) < _STATIONARY:
        yield (
            "The series look stationary (their median Dickey-Fuller statistic is "
            f"{statistic:.1f}), so there may be no trend to find. The model is for levels, such as "
            "log prices, and not for returns or growth rates."
        )
        return
    if shares.min() > _MOSTLY_CYCLE:
        yield (
            f"The cycles' variances are at least {shares.min():.0%} of the series', so the trend "
            "explains little. A persistent cycle may have taken its place. "
            + predictor.trend_remedy
        )


def _no_cointegration(sample: TrendSample) -> Iterator[str]:
    statistics = engle_granger(sample.y, sample.trends)["statistic"]
    pvalues = statistics[statistics > CLEAR_REJECTION].map(
        lambda x: unit_root_pvalue(x, 1 + sample.trends)
    )
    if len(loose := pvalues[pvalues > _NO_COINTEGRATION]):
        names = ", ".join(f"{name} (p = {p:.2f})" for name, p in loose.iloc[:6].items())
        anchors = ", ".join(sample.y.columns[: sample.trends])
        anchors = anchors if sample.trends == 1 else f"the anchors ({anchors})"
        yield (
            f"No cointegration is found between {anchors} and {names}. The series may share no "
            f"common trend, or need more than {sample.trends}; see model.cointegration()."
        )


def _autocorrelation(predictor: TrendPredictor, values: Values) -> Iterator[str]:
    share, pvalue = predictability(predictor.one_step(values))
    if share > _PREDICTABLE[0] and pvalue < _PREDICTABLE[1]:
        yield (
            "The residuals are autocorrelated, within series or across them "
            f"(p {format_pvalue(pvalue)})."
        )


def _no_random_walk(trend: np.ndarray) -> Iterator[str]:
    horizon, ratio, z = max(map(variance_ratio, trend.T), key=lambda test: abs(test.z))
    if max(ratio, 1 / ratio) > _NO_WALK[0] and abs(z) > _NO_WALK[1]:
        yield (
            f"The trend is no random walk: its variance ratio over {horizon} dates is "
            f"{ratio:.2f}, and should be near 1."
        )


def _unlike_scales(predictor: CommonTrendPredictor) -> Iterator[str]:
    scales, names = step_scale(predictor.sample.y), predictor.sample.y.columns
    is_plain_sum = predictor.likelihood.alpha == "common" and predictor.likelihood.trends == 1
    if is_plain_sum and (ratio := scales.max() / scales.min()) > _UNLIKE_SCALES:
        yield (
            f"The changes of {names[scales.argmax()]} are {ratio:.0f} times as large as those of "
            f"{names[scales.argmin()]}, and with a common alpha the trend depends on their units. "
            'Use alpha="precision" or alpha="series", which do not.'
        )


def _no_variance(predictor: CommonTrendPredictor, values: Values) -> Iterator[str]:
    if values.get("nu", np.inf) < _NO_VARIANCE:
        yield (
            "nu is at its limit of 2, where the innovations have no variance, so the sizes of "
            "Sigma and alpha mean nothing. "
        ) + (
            'Calm and wild years, pooled, look like that. Use volatility="garch".'
            if predictor.likelihood.volatility == "constant"
            else "Look for errors in the data, or for dates on which the series stood still."
        )


def _drift(trend: np.ndarray, anchors: np.ndarray) -> Iterator[str]:
    """A filter that takes trend for cycle has smooth steps, so the data must show the drift too."""
    ratios = mean_step(trend)
    is_shown = mean_step(anchors[np.isfinite(anchors).all(axis=1)]) > SHOWN_DRIFT
    if (ratio := (ratios * is_shown).max()) > _CLEAR_DRIFT:
        yield (
            f"The trend drifts: its mean step is {ratio:.1f} standard errors from zero. This "
            "model has no drift, so its forecasts stay level and its other estimates are "
            "biased. Use CommonTrend(drift=True)."
        )


def bent_by_outlier(
    predictor: CommonTrendPredictor, values: Values, *, is_optimum: bool, joint: bool
) -> Iterator[str]:
    """Refit without the worst outliers, and say so if the trend then differs for long."""
    y = predictor.sample.y
    cleaned, sizes = without_worst(y)
    if not sizes.any():
        return
    trend, mu, beta = predictor.components(values)
    try:
        fitted = mu + trend @ beta.T if is_optimum else predictor.refit(y, values, joint, False)
        refitted = predictor.refit(cleaned, values, joint, sizes.max() > _GROSS_OUTLIER)
    except InputError:  # what is left may be constant, or have no likelihood at this start
        return
    bends = (np.abs(fitted - refitted) / local_scale(y)).max(axis=1)[predictor.data["rows"]]
    if (count := (bends > 1).sum()) > _LONG_BEND and bends.max() > 1.5:
        row, column = np.unravel_index(sizes.argmax(), sizes.shape)
        others = np.count_nonzero(sizes) - 1
        yield (
            f"An outlier in {y.columns[column]} at {describe_date(y.index[row], y.index)}"
            + (f", with {others} more of about its size," if others else "")
            + f" bends the trend on {count} dates, by up to {bends.max():.1f} typical changes of a "
            "series. If it is an error or a passing event, set it to NaN."
        )
