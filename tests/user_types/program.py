"""A user's file, for `check.py`. It is never run.

mypy must find no fault but those on the lines marked `type: ignore`, and must find each of those.
After each `# offers`, the names that Jedi must offer for a dot at the end of that line's code.
"""

from typing import Literal, assert_type

import numpy as np
import pandas as pd
import pymc as pm  # type: ignore[import-untyped]
from matplotlib.figure import Figure

import pmodels
import qml

pmodels  # offers CommonTrend MARST compare load stattests
qml  # offers fit calibrate
y = pmodels.datasets.crude()
wti = y["wti"]

pmodels.CommonTrend(y)  # offers qml sample cointegration
pmodels.CommonTrend(y).qml()  # offers trend cycle loglik report kind
pmodels.CommonTrend(y).qml().trend  # offers rolling iloc
pmodels.CommonTrend(y).sample()  # offers trend_interval ppc calibrated
pmodels.CommonTrend(y).sample().calibrated()  # offers trend_interval
pmodels.MARST(wti).sample().forecast(3)  # offers crash_probability plot_density
pmodels.MARST(wti).sample().forecast(3).crash_probability()  # offers cummax iloc
pmodels.CommonTrend(y).qml().apply(y)  # offers trend
pmodels.RobustRegression.from_formula("wti ~ brent", y).qml()  # offers standard_std_err
pmodels.RobustRegression(wti).qml()  # offers standard_std_err fitted
pmodels.BubbleFactorModel(y).sample()  # offers common_bubble ppc

est = pmodels.CommonTrend(y, "linear", lags=1, fixed={"beta[wti]": 1}).qml(cov_type="hac")
assert_type(est.trend, pd.Series | pd.DataFrame)
assert_type(est.model, pmodels.CommonTrend)
assert_type(est.apply(y).loadings, pd.DataFrame)
assert_type(est.kind, Literal["qml", "posterior", "calibrated"])
assert_type(est.plot(), Figure)
assert_type(pmodels.MARST(wti).sample().forecast(3).crash_probability(), pd.Series)
assert_type(pmodels.StateSpaceTrend(y).sample(seed=1).smoothed_trend, pd.Series)
assert_type(pmodels.TimeVaryingRegression(wti, y["brent"], "cv").qml().coef, pd.DataFrame)
assert_type(
    pmodels.StochasticRegression(wti, y[["brent"]], {"brent": (1, 1)}).qml("whittle").aic, float
)
assert_type(pmodels.BubbleFactorModel(y, 1).qml(maxiter=9)["f1"].noncausal, pd.Series)
assert_type(pmodels.RobustRegression.ar(np.ones(9), 2).qml().cusq(recursive=True).pvalue, float)
assert_type(pmodels.RobustRegression.from_formula("wti ~ brent", y).sample().scale, pd.Series)
assert_type(
    pmodels.NonlinearRegression.power(wti, [1.0, 2.0]).qml().forecast(1, X=[2.0]).plot(), Figure
)
assert_type(pmodels.compare(est, est.model.sample(), other=est).table, pd.DataFrame)
assert_type(pmodels.backtest(est.model, 2, start="2010").table, pd.DataFrame)
assert_type(pmodels.load("fit.nc").params, pd.Series)
assert_type(pmodels.stattests.cusq(est).path, pd.Series)
assert_type(qml.fit(pm.Model()).std_err, pd.Series)
pmodels.MAR(wti, priors={"nu": pmodels.Prior("Gamma", alpha=2, beta=1), "const": pm.Normal.dist()})
est.model.simulate(est.params, seed=np.random.default_rng(0))

pmodels.CommonTrends(y)  # type: ignore[attr-defined]
qml.fitt(pm.Model())  # type: ignore[attr-defined]
pmodels.CommonTrend(y).qml().parms  # type: ignore[attr-defined]
pmodels.CommonTrend(y).qml().trend_interval()  # type: ignore[attr-defined]
pmodels.MARST(wti).sample().forecast(3).crash_probabilty()  # type: ignore[attr-defined]
pmodels.CommonTrend(y).qml(cov_type="sandwhich")  # type: ignore[arg-type]
pmodels.CommonTrend(y, update="splines")  # type: ignore[arg-type]
pmodels.CommonTrend(y).sample(sampler="nuts")  # type: ignore[arg-type]
pmodels.BubbleFactorModel(y).qml(cov_type="sandwhich")  # type: ignore[arg-type]
pmodels.Prior("Gauss", sigma=1)  # type: ignore[arg-type]
pmodels.CommonTrend(y, lag=1)  # type: ignore[call-arg]
pmodels.trend.grid(y, drif=True)  # type: ignore[call-arg]
pmodels.RobustRegression.ar(wti, knot=2)  # type: ignore[call-arg]
est.forecast(3, drwas=10)  # type: ignore[call-arg]
