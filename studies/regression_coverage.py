"""How the regressions' intervals and tests fare in ordinary use, and how often a fit warns.

Each design is fitted with the defaults, and then with the options that the fit's own summary or
the test's notes name. A figure is a percentage, with its Monte Carlo error.
"""

import re
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtr

from pmodels import EstimationWarning, NonlinearRegression, RobustRegression, TimeVaryingRegression
from pmodels.regression.base import Regression
from pmodels.regression.results import RegressionFit
from studies import diebold_mariano, stochastic_coverage
from studies.common import markdown_table, mean_and_error, run_cell, study_parser, with_error
from studies.regression_designs import garch

Figures = dict[str, float]
Rng = np.random.Generator


def autoregression(rng: Rng, root: float, n: int, series: int = 1) -> np.ndarray:
    """With unit innovations, after a burn-in."""
    return np.squeeze(lfilter([1], [1, -root], rng.normal(size=(series, n + 200)))[:, 200:])


def advised(model: Regression, fit: RegressionFit) -> RegressionFit:
    """The fit under the first cov_type that its warnings or remarks name."""
    text = " ".join([*fit.warnings, *fit.summary().remarks])
    named = re.search(r'qml\(cov_type="(\w+)"\)', text)
    return model.qml(cov_type=named[1]) if named else fit


def covers(fit: RegressionFit, label: str, truth: float) -> float:
    lower, upper = fit.conf_int().loc[label]
    return float(lower < truth < upper)


def inside(bands: object, truth: object) -> np.ndarray:
    return ((bands["lower"] < truth) & (truth < bands["upper"])).to_numpy()


def kernel_iid(rng: Rng, kernel: str) -> Figures:
    X = rng.normal(size=(201, 3))
    mean = 1 + X.sum(axis=1)
    model = TimeVaryingRegression(mean[:200] + rng.normal(size=200), X[:200], kernel=kernel)
    fit = model.qml()
    ends = fit.forecast(1, X=X[200:], draws=1000, seed=rng).interval().to_numpy()[0] - mean[200]
    return {
        "bands cover": inside(fit.coef_interval(), 1).mean(),
        "the paper's bands cover": inside(model.qml(cov_type="hc0").coef_interval(), 1).mean(),
        "last date's intervals cover": inside(fit.conf_int()[:4], 1).mean(),
        "simultaneous bands cover": inside(fit.coef_interval(simultaneous=True, draws=250), 1)
        .all(0)
        .mean(),
        "forecast covers": np.diff(ndtr(ends))[0],
        "autocorrelation test rejects": fit.autocorrelation().pvalue < 0.05,
        "constancy test rejects": fit.constancy_test("x1", draws=199, seed=rng).pvalue <= 0.05,
        "warns": bool(fit.warnings),
    }


def kernel_moving(rng: Rng) -> Figures:
    """One slope swings by 0.4 each way, the other is constant, and the errors' scale triples."""
    time, X = np.linspace(0, 1, 401), rng.normal(size=(401, 2))
    beta = np.column_stack([np.ones(401), 1 + 0.4 * np.sin(2 * np.pi * time), np.ones(401)])
    y = 1 + (beta[:, 1:] * X).sum(axis=1) + (0.5 + time) * rng.normal(size=401)
    fit = TimeVaryingRegression(y[:400], X[:400]).qml()
    moving, constant = (fit.constancy_test(x, draws=199, seed=rng).pvalue for x in ("x1", "x2"))
    whole = inside(fit.coef_interval(simultaneous=True, draws=250), beta[:400])
    return {
        "bands cover": inside(fit.coef_interval(), beta[:400]).mean(),
        "simultaneous bands cover": whole.all(axis=0).mean(),
        "constancy test rejects the constant slope": constant <= 0.05,
        "rejects the moving one": moving <= 0.05,
        "warns": bool(fit.warnings),
    }


def kernel_persistent(rng: Rng, n: int) -> Figures:
    x, u = autoregression(rng, 0.7, n, 2)
    model = TimeVaryingRegression(1 + x + u, x)
    plain = model.qml()
    fit = advised(model, plain)
    return {
        "default bands cover": inside(plain.coef_interval(), 1).mean(),
        "default warns": bool(plain.warnings),
        "advised bands cover": inside(fit.coef_interval(), 1).mean(),
        "simultaneous bands cover": inside(fit.coef_interval(simultaneous=True, draws=250), 1)
        .all(0)
        .mean(),
        "constancy test rejects": fit.constancy_test("x", draws=199, seed=rng).pvalue <= 0.05,
        "advised warns": bool(fit.warnings),
    }


def mildly_correlated(rng: Rng, ar: list[float], ma: float, model: type[Regression]) -> Figures:
    """A persistent regressor, and errors whose first autocorrelation is at most 0.4."""
    x = autoregression(rng, 0.9, 200)
    u = lfilter([1, ma], [1, *np.negative(ar)], rng.normal(size=400))[200:]
    regression = model(1 + x + u, x)
    plain = regression.qml()
    fits = {"default covers": plain, "advised covers": advised(regression, plain)}
    is_kernel = model is TimeVaryingRegression
    return {
        name: inside(fit.coef_interval() if is_kernel else fit.conf_int()[:2], 1).mean()
        for name, fit in fits.items()
    } | {"default warns": bool(plain.warnings)}


def kernel_heavy(rng: Rng) -> Figures:
    x, noise, variance = rng.normal(size=400), rng.standard_t(4, 400) / 2**0.5, 1.0
    for t in range(400):
        noise[t] *= variance**0.5
        variance = 0.05 + 0.15 * noise[t] ** 2 + 0.8 * variance
    fit = TimeVaryingRegression(1 + x + noise, x, innovations="student_t", volatility="garch").qml()
    plain = TimeVaryingRegression(1 + x + noise, x).qml()
    squares = [np.mean((each.coef.to_numpy() - 1) ** 2) for each in (fit, plain)]
    return {
        "bands cover": inside(fit.coef_interval(), 1).mean(),
        "closer than least squares": squares[0] < squares[1],
        "constancy test rejects": fit.constancy_test("x", draws=199, seed=rng).pvalue <= 0.05,
        "warns": bool(fit.warnings),
    }


def persistent(rng: Rng, n: int) -> Figures:
    x, u = autoregression(rng, 0.9, n, 2)
    model = RobustRegression(1 + x + u, x)
    hac = model.qml(cov_type="hac")
    fit = advised(model, hac)
    return {
        '"hac" covers': covers(hac, "beta[x]", 1),
        '"hac" warns': bool(hac.warnings),
        "advised covers": covers(fit, "beta[x]", 1),
        "advised covers the constant": covers(fit, "beta[const]", 1),
        "advised warns": bool(fit.warnings),
    }


def overlapping(rng: Rng) -> Figures:
    """A sum of the next 12 returns on a persistent predictor, whose shocks oppose the returns."""
    returns, other = rng.normal(size=(2, 612))
    x = lfilter([1], [1, -0.9], -0.5 * returns + 0.75**0.5 * other)[200:600]
    model = RobustRegression(np.convolve(returns, np.ones(12), "valid")[201:], x)
    fit = advised(model, hac := model.qml(cov_type="hac"))
    return {'"hac" covers': covers(hac, "beta[x]", 0), "advised covers": covers(fit, "beta[x]", 0)}


def few_rows(rng: Rng) -> Figures:
    X = rng.lognormal(sigma=0.5, size=(30, 3))
    model = RobustRegression(X.sum(axis=1) + X[:, 0] * rng.normal(size=30), X)
    fit = advised(model, plain := model.qml())
    return {
        "default covers": covers(plain, "beta[x1]", 1),
        "advised covers": covers(fit, "beta[x1]", 1),
        "warns": bool(plain.warnings),
    }


def random_walks(rng: Rng) -> Figures:
    y, x = rng.normal(size=(2, 200)).cumsum(axis=1)
    fit, changes = RobustRegression(y, x).qml(cov_type="hac"), np.diff([y, x])
    return {
        '"hac" rejects': 1 - covers(fit, "beta[x]", 0),
        "warns of a spurious regression": "spurious" in " ".join(fit.warnings),
        "advised rejects": 1 - covers(RobustRegression(*changes).qml(), "beta[x]", 0),
    }


def far_forecast(rng: Rng, root: float, n: int) -> Figures:
    """The future is normal given the last value, so each interval's coverage is exact."""
    y = autoregression(rng, root, n)
    fit = RobustRegression.ar(y).qml()
    is_advised = "parameter_uncertainty" in " ".join([*fit.warnings, *fit.summary().remarks])
    mean, sd = root**12 * y[-1], np.sqrt(np.sum(root ** (2 * np.arange(12))))

    def coverage(option: bool) -> float:
        forecast = fit.forecast(12, draws=2000, seed=rng, parameter_uncertainty=option)
        return np.diff(ndtr((forecast.interval().to_numpy()[-1] - mean) / sd))[0]

    return {"default covers": coverage(False), "advised covers": coverage(is_advised)}


def unit_root(rng: Rng, n: int) -> Figures:
    fit = RobustRegression.ar(rng.normal(size=n).cumsum()).qml()
    return {"covers": covers(fit, "beta[y.L1]", 1), "warns": bool(fit.warnings)}


def cusq_under_garch(rng: Rng, n: int) -> Figures:
    x = rng.normal(size=n)
    y = 1 + x + garch(rng, n, 0.02, 0.1, 0.88)
    test = RobustRegression(y, x).qml().cusq()
    is_noted = 'volatility="garch"' in " ".join(test.notes)
    mended = RobustRegression(y, x, volatility="garch").qml().cusq() if is_noted else test
    return {
        "default rejects": test.pvalue < 0.05,
        "notes the clustering": is_noted,
        "advised rejects": mended.pvalue < 0.05,
    }


def equal_forecasts(rng: Rng, n: int, h: int) -> Figures:
    rejects, textbook = diebold_mariano.rejections(rng, n, h, 1, None, 1.0)
    figures = {"the textbook test rejects": textbook, "ours refuses": np.isnan(rejects)}
    return figures | {"ours rejects": np.nan_to_num(rejects)}


def sound(rng: Rng) -> Figures:
    """Models that are true, each on 200 rows."""
    x, e = rng.normal(size=(2, 200))
    walk, slow = x.cumsum(), autoregression(rng, 0.9, 200)
    fits = {
        "independent rows": RobustRegression(1 + x + e, x),
        "cointegration": RobustRegression(1 + walk + e, walk),
        "GARCH errors": RobustRegression(1 + x + garch(rng, 200), x),
        "AR(0.5)": RobustRegression.ar(autoregression(rng, 0.5, 200)),
        "AR(0.9)": RobustRegression.ar(slow),
        "distributed lag": RobustRegression(lfilter([1], [1, -0.7], walk + e), walk, lags=1),
        "kernel AR(0.5)": TimeVaryingRegression(autoregression(rng, 0.5, 200), lags=1),
        "Student-t": RobustRegression(x + rng.standard_t(5, 200), x, innovations="student_t"),
        "power curve": NonlinearRegression.power_curve((walk + 1) ** 2 + e, walk),
    }
    figures = {f"{name} warns": bool(model.qml().warnings) for name, model in fits.items()}
    notes = " ".join(fits["independent rows"].qml().cusq().notes)
    return figures | {"CUSQ notes clustering in independent rows": "clusters" in notes}


def sound_garch(rng: Rng) -> Figures:
    x = rng.normal(size=1000)
    fit = RobustRegression(1 + x + garch(rng, 1000, 0.1, 0.1, 0.8), x, volatility="garch").qml()
    return {"covers": covers(fit, "beta[x]", 1), "warns": bool(fit.warnings)}


ROWS: dict[str, Callable[[Rng], Figures]] = {
    "Kernel, Gaussian, constant coefficients, n=200": partial(kernel_iid, kernel="gaussian"),
    "The same, Epanechnikov": partial(kernel_iid, kernel="epanechnikov"),
    "Kernel, a moving slope and scale, n=400": kernel_moving,
    "Kernel, AR(0.7) x and errors, n=400": partial(kernel_persistent, n=400),
    "Kernel with Student-t and GARCH, n=400": kernel_heavy,
    **{
        f"{name}, mild: {errors} errors, n=200": partial(
            mildly_correlated, ar=ar, ma=ma, model=model
        )
        for name, model in [("Kernel", TimeVaryingRegression), ("Least squares", RobustRegression)]
        for errors, ar, ma in [
            ("independent", [], 0),
            ("AR(0.35)", [0.35], 0),
            ("seasonal AR(0.5)", [0, 0, 0, 0.5], 0),
            ("ARMA(0.9, -0.65)", [0.9], -0.65),
        ]
    },
    **{f"AR(0.9) x and errors, n={n}": partial(persistent, n=n) for n in (100, 200)},
    "Overlapping 12-step returns, n=400": overlapping,
    "Skewed x, heteroskedastic errors, n=30": few_rows,
    "Independent random walks, n=200": random_walks,
    **{
        f"AR({root}) forecast, 12 steps, n={n}": partial(far_forecast, root=root, n=n)
        for root, n in [(0.9, 50), (0.95, 100)]
    },
    **{f"AR(1) coefficient at a unit root, n={n}": partial(unit_root, n=n) for n in (50, 200)},
    "CUSQ under GARCH, n=1000": partial(cusq_under_garch, n=1000),
    "Diebold-Mariano, 20 origins at h=21": partial(equal_forecasts, n=20, h=21),
    "Diebold-Mariano, 40 origins at h=12": partial(equal_forecasts, n=40, h=12),
    "True models, n=200": sound,
    'True model with volatility="garch", n=1000': sound_garch,
    **stochastic_coverage.ROWS,
}


def main() -> None:
    parser = study_parser(__doc__, 400)
    parser.add_argument("--only", default="", metavar="PATTERN", help="the designs to run")
    options, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", EstimationWarning)
    for name, replicate in ROWS.items():
        if not re.search(options.only, name):
            continue
        result = run_cell(options, name, replicate)
        if len(result.failures):
            print(f"{name}: {len(result.failures)} failed, as {result.failures.iloc[0].tolist()}")
        for i, figure in enumerate(result.values.columns):
            percent = with_error(mean_and_error(100.0 * result[figure]), digits=1)
            rows.append(["" if i else name, figure, percent])
    print(markdown_table(["design", "figure", "%"], rows))


if __name__ == "__main__":
    main()
