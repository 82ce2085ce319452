"""The CUSUM-of-squares test on residuals that are divided by a fitted GARCH volatility.

Its limit is the usual one. But the fit absorbs part of any slow swing in the squares, so in samples
of a usual length the statistic is too small, and the test rejects too seldom.
"""

from dataclasses import replace

import numpy as np

from pmodels.core.hypotheses.cusum import CusqResult, cusq_path
from pmodels.core.numerics.one_step import standard_noise
from pmodels.core.numerics.volatility import Garch

_MEAN = np.sqrt(np.pi / 2) * np.log(2)  # of the supremum of a Brownian bridge
_SD = np.sqrt(np.pi**2 / 12 - _MEAN**2)
_COPIES = 400
_LONGEST = 5000  # rows; beyond them the factor is too near one to repay its simulation
_NO_CLUSTERING = 1e-3


def rescaled(test: CusqResult, garch: Garch, nu: float) -> CusqResult:
    """The test, scaled to have its size at 5% in samples from the fitted errors."""
    if test.nobs > _LONGEST or garch.shock < _NO_CLUSTERING or test.distribution is None:
        return test
    peaks = [np.abs(cusq_path(x)).max() for x in _fitted_squares(garch, nu, test.nobs)]
    # The 95% point by the mean and sd, in the limit's proportion, is less noisy than a quantile.
    law, five = test.distribution, test.critical_values["5%"]
    factor = float(five / (np.mean(peaks) + np.std(peaks) * (five - _MEAN) / _SD))
    statistic = factor * test.statistic
    return replace(
        test,
        statistic=statistic,
        pvalue=float(law.sf(statistic)),
        path=factor * test.path,
        critical_values={k: five if "finite" in k else x for k, x in test.critical_values.items()},
        notes=(*test.notes, f"The path is multiplied by {factor:.2f} for what the fit absorbs."),
    )


def _fitted_squares(garch: Garch, nu: float, n: int) -> np.ndarray:
    """Standardised squares of simulated errors after one scoring step, a sample in each row."""
    from scipy.signal import lfilter

    noise = standard_noise((_COPIES, n), nu, np.random.default_rng(0)) * np.sqrt(1 - 2 / nu)
    squares, clustered = noise**2, garch.cluster(noise) ** 2
    factors = clustered / squares
    inputs = np.stack([np.ones_like(noise), clustered, factors], axis=1)
    # The derivatives of the log variance in Bollerslev's three coefficients.
    slopes = lfilter([0, 1], [1, -(1 - garch.shock) * garch.decay], inputs) / factors[:, None]
    scores = (squares * (1 + 1 / nu) / (1 + (squares - 2) / nu) - 1) * (1 + 3 / nu)
    steps = np.linalg.pinv(slopes @ slopes.swapaxes(1, 2)) @ (slopes @ scores[..., None])
    return squares * np.exp(-(steps * slopes).sum(axis=1))
