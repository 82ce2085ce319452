"""The extreme-clustering diagnostic of Fries and Zakoian (2019)."""

import numpy as np

from pmodels.core.errors import InputError
from pmodels.core.hypotheses.intake import Residuals, residual_series, skipped_notes
from pmodels.core.hypotheses.result import SIZES, TestResult


def extreme_clustering(residuals: Residuals, *, quantile: float = 0.9) -> TestResult:
    """Test whether extreme residuals come in runs, as when a lag is mistaken for a lead.

    The statistic is the mean length, less one, of the runs of residuals whose absolute value is
    above its `quantile`. The p-value is that of a permutation test, computed exactly: of all the
    ways to place m extremes among n dates, C(m-1, k-1) C(n-m+1, k) make k runs.

    Volatility clustering also makes runs, so a rejection does not by itself blame the order.

    Parameters
    ----------
    residuals
        One series of residuals, or a result that has them.
    quantile
        Residuals whose absolute value is above this quantile count as extreme.

    Returns
    -------
    TestResult
        A small `pvalue` says that extremes cluster.

    References
    ----------
    Fries and Zakoian (2019), Mixed causal-noncausal AR processes and the modelling of explosive
    bubbles.
    """
    from scipy.stats import hypergeom

    if not 0 < quantile < 1:
        raise InputError(f"quantile must lie between 0 and 1, such as 0.9; got {quantile!r}.")
    series = residual_series(residuals, 20)
    size = series.dropna().abs().to_numpy()
    extreme = size > np.quantile(size, quantile)
    n, marked = len(extreme), int(extreme.sum())
    if marked < 2:
        raise InputError(f"Fewer than two residuals lie above their {quantile} quantile. Lower it.")
    runs = int((np.diff(extreme.astype(int), prepend=0) == 1).sum())
    law = hypergeom(n, n - marked + 1, marked)
    return TestResult(
        name="Extreme clustering",
        null="extreme residuals fall on independent dates",
        statistic=marked / runs - 1,
        pvalue=float(law.cdf(runs)),
        critical_values={key: float(marked / law.ppf(p) - 1) for key, p in SIZES.items()},
        nobs=n,
        notes=skipped_notes(series.loc[series.first_valid_index() : series.last_valid_index()]),
    )
