"""The augmented Dickey-Fuller test, in the regression dv(t) = rho v(t-1) + lags of dv + e(t)."""

import numpy as np

from pmodels.core.numerics.triangle import triangle_of

_MOST_VARIABLES = 6  # the extent of MacKinnon's tables


def dickey_fuller(
    v: np.ndarray, most: int | None = None, *, constant: bool = False
) -> tuple[float, int]:
    """The t-statistic of rho, and the number of lags up to `most` that BIC chooses.

    One QR gives every lag's BIC, where statsmodels' fit of each would outlast a QML fit.
    """
    if most is None:
        most = max(0, min(int(12 * (len(v) / 100) ** 0.25), len(v) // 4 - 2, 30))
    n, triangle = _regression(v, most, constant)
    squares = np.cumsum(triangle[::-1, -1] ** 2)[::-1][1:]
    lags = int(np.argmin(n * np.log(squares) + np.log(n) * np.arange(most + 1)))
    n, triangle = _regression(v, lags, constant)
    first = np.linalg.inv(triangle[:-1, :-1])[0]
    error = abs(triangle[-1, -1]) / np.sqrt(n - lags - 1 - constant) * np.linalg.norm(first)
    return float(first @ triangle[:-1, -1] / error), lags


def unit_root_pvalue(statistic: float, variables: int = 1) -> float:
    """MacKinnon's (1994), with a constant. For a cointegrating residual, count its `variables`."""
    # Each import takes a second or more. arch's table for one variable is the finer one.
    if variables == 1:
        from arch.unitroot import unitroot

        return float(unitroot.mackinnonp(statistic, "c"))
    from statsmodels.tsa.adfvalues import mackinnonp

    return float(mackinnonp(statistic, "c", min(variables, _MOST_VARIABLES)))


def _regression(v: np.ndarray, lags: int, constant: bool) -> tuple[int, np.ndarray]:
    """The number of rows, and R, for the columns v(t-1), dv(t-1), ..., dv(t-lags), dv(t)."""
    windows = np.lib.stride_tricks.sliding_window_view(np.diff(v), lags + 1)[:, ::-1]
    columns = [v[lags:-1], windows[:, 1:], windows[:, 0]]
    return len(windows), triangle_of(*(x - x.mean(axis=0) if constant else x for x in columns))
