"""Mixed causal-noncausal autoregressions, stationary (MAR) or about a stochastic trend (MARST).

A lead polynomial makes the series build up towards a future shock. With heavy tails, a large shock
is preceded by an explosive rise and followed by a crash: a bubble.
"""

from dataclasses import replace

import numpy as np

from pmodels.bubbles.mixed import MixedModel
from pmodels.bubbles.process.dynamics import Process
from pmodels.bubbles.process.kernels import is_invertible
from pmodels.core.data.frames import (
    Data,
)
from pmodels.core.inference.estimation import QMLSettings
from pmodels.core.numerics.ops import Engine
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.priors import Priors
from qml.inference import Estimate
from qml.types import ByLabel


class MAR(MixedModel):
    """A stationary series with bubbles: a mixed causal-noncausal autoregression.

        y(t) = const + gamma' x(t) + z(t),    psi(1/L) phi(L) z(t) = eps(t)

    L is the lag operator. phi(L) = 1 - phi[1] L - ... looks back, so a shock fades after it comes.
    psi(1/L) = 1 - psi[1] / L - ... looks forward, so the series builds up to a shock before it
    comes, and then falls. eps / sigma is Student-t with nu degrees of freedom. For a series with
    a trend, such as a price, use `MARST`.

    Parameters
    ----------
    y
        One series. Where it or a regressor has a gap, the shocks that touch the gap are not scored.
    lags, leads
        The orders of phi and psi, at most 12 together. With no leads there is no bubble.
        `pmodels.bubbles.select_order` chooses them, and says whether the data support leads.
    exog
        Regressors x, with no constant. `X=` is another name for it.
    priors
        Priors by label, such as `{"nu": pm.Gamma.dist(2, 0.5)}`. `model.priors` lists them all.
    fixed
        Values to hold by label, such as `{"nu": 3}`. The labels are `phi[1]`, `psi[1]`, `sigma`,
        `nu`, `const` and `gamma[x]`.
    engine
        "op" runs the compiled filter, and "scan" its slower definition, which gives the same.

    Examples
    --------
    >>> import pmodels
    >>> oil = pmodels.datasets.crude()
    >>> est = pmodels.MAR(oil["brent"] - oil["wti"], lags=1, leads=1).qml()
    >>> evidence = est.direction()  # do the leads beat models that only look back?
    >>> bubble = est.noncausal

    References
    ----------
    Lanne and Saikkonen (2011), Noncausal autoregressions for economic time series.
    """


class MARST(MixedModel):
    """A trending series with bubbles: a mixed autoregression (`MAR`) with a stochastic trend.

        y(t) = mu(t) + gamma' x(t) + z(t),    psi(1/L) phi(L) z(t) = eps(t)
        mu(t+1) = delta + mu(t) + beta eps(t - leads),    mu(1) = const

    L is the lag operator. phi(L) looks back, and psi(1/L) looks forward, so the series builds up
    to a large shock and then falls. eps / sigma is Student-t with nu degrees of freedom. The trend
    mu drifts by delta, and keeps a share beta of each shock for good. It crosses a gap as if the
    series had moved along a straight line. With no lags, no leads and beta = 1, y is a random walk.

    Parameters
    ----------
    y
        One series. Where it or a regressor has a gap, the shocks that touch the gap are not scored.
    lags, leads
        The orders of phi and psi, at most 12 together. With no leads there is no bubble.
        `pmodels.bubbles.select_order` chooses them, and says whether the data support leads.
    exog
        Regressors x, with no constant. `X=` is another name for it.
    priors
        Priors by label, such as `{"nu": pm.Gamma.dist(2, 0.5)}`. `model.priors` lists them all.
    fixed
        Values to hold by label, such as `{"nu": 3}`. The labels are `phi[1]`, `psi[1]`, `sigma`,
        `nu`, `const`, `beta`, `delta` and `gamma[x]`.
    engine
        "op" runs the compiled filter, and "scan" its slower definition, which gives the same.

    Examples
    --------
    >>> import numpy as np
    >>> import pmodels
    >>> brent = np.exp(pmodels.datasets.crude()["brent"] / 10)  # dollars a barrel
    >>> est = pmodels.MARST(brent, lags=1, leads=1).qml()
    >>> evidence = est.direction()  # do the leads beat models that only look back?
    >>> risk = est.forecast(3, pool=True, seed=1).crash_probability(percent=10)

    References
    ----------
    Mingoli (2024), Modeling common bubbles: a mixed causal non-causal dynamic factor model.
    """

    _has_trend = True

    def __init__(
        self,
        y: Data,
        lags: int = 1,
        leads: int = 1,
        exog: Data | None = None,
        *,
        priors: Priors | None = None,
        fixed: ByLabel | None = None,
        engine: Engine = "op",
    ) -> None:
        super().__init__(y, lags, leads, exog, priors=priors, fixed=fixed, engine=engine)
        table = self._table
        if all(x in table.fixed for x in table.labels if x.startswith(("phi", "psi", "beta"))):
            table.checked(dict.fromkeys(table.labels, 1.0) | table.fixed, "fixed")

    def _estimate(self, settings: QMLSettings) -> Estimate:
        estimate = super()._estimate(settings)
        # const rests on the first few dates, and the fit makes their scores vanish. That shrinks
        # its sandwich error towards zero, so the Hessian's is kept as a floor.
        i = estimate.params.index.get_loc("const")
        covariances = {kind: matrix.copy() for kind, matrix in estimate.covariances.items()}
        for matrix in covariances.values():
            matrix[i, i] = np.maximum(matrix[i, i], estimate.covariances["hessian"][i, i])
        return replace(estimate, covariances=covariances)

    @staticmethod
    def _joint_violation(values: Values) -> str:
        process = Process.of(values)
        if is_invertible(process.phi, process.psi, process.beta):
            return ""
        return f"beta = {process.beta:g} is too large for an invertible filter at this phi and psi"
