"""The choice of an ARIMA(p, 1, q), the benchmark of Mingoli (2024)."""

from dataclasses import dataclass

import pandas as pd

from pmodels.bubbles.estimation.causal import arima_grid
from pmodels.bubbles.estimation.direction import TERMS
from pmodels.bubbles.estimation.order import check_search, checked_sample
from pmodels.core.data.frames import Data
from pmodels.core.data.regressors import regression_data
from qml.display import Summarized, Summary
from qml.familiar import familiar


@dataclass(frozen=True, repr=False, eq=False)
class ArimaSelection(Summarized):
    """The chosen `order`, (p, 1, q), and a `table` by (p, q) of the fits to `nobs` changes."""

    order: tuple[int, int, int]
    table: pd.DataFrame
    nobs: int

    def summary(self) -> Summary:
        """The choice and the table of candidates.

        Returns
        -------
        Summary
            It prints as text, and has `to_latex()`, `to_markdown()` and `to_frame()`.
        """
        facts = {"Chosen": f"ARIMA{self.order}", "Observations": self.nobs}
        return Summary(
            "ARIMA selection",
            facts,
            self.table,
            [f"p counts autoregressive terms, and q moving-average ones. {TERMS}"],
        )


@familiar
def select_arima(y: Data, max_order: int = 2, *, exog: Data | None = None) -> ArimaSelection:
    """Choose an ARIMA(p, 1, q) with drift and Student-t shocks, as a benchmark with no bubble.

        phi(L) ((1 - L) (y(t) - gamma' x(t)) - drift) = theta(L) eps(t)

    The lowest Bayesian information criterion (BIC) wins. The likelihood is conditional on no change
    before the sample. (0, 1, 0) is the heavy-tailed random walk.

    Parameters
    ----------
    y
        One series, which may have gaps.
    max_order
        The largest p, and the largest q.
    exog
        Regressors x, with no constant. `X=` is another name for it.

    Returns
    -------
    ArimaSelection
        The chosen `order`, and the `table` of candidates.
    """
    max_order, _ = check_search(max_order, "all", "bic")
    series, regressors = regression_data(y, exog, intercept=True, allow_missing=True, name="exog")
    sample = checked_sample(series, regressors, 2 * max_order, f"for orders up to {max_order}")
    fits = {(fit.form.p, fit.form.q): fit for fit in arima_grid(sample, max_order)}
    rows = [(x.loglik, 2 * (x.size - x.loglik), x.bic, x.nu) for x in fits.values()]
    index = pd.MultiIndex.from_tuples(fits, names=["p", "q"])
    table = pd.DataFrame(rows, index, ["loglik", "aic", "bic", "nu"])
    p, q = table["bic"].idxmin()
    return ArimaSelection((int(p), 1, int(q)), table, fits[0, 0].nobs)
