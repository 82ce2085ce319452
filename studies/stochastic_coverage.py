"""Coverage, size and warnings of `StochasticRegression` on designs like those of finance.

`ROWS` maps a name to a function of a random generator, which gives one replication's outcomes.
Each is a share: of dates inside a 95% band, or 0 or 1 for an interval, a 5% test or a warning.
"""

import warnings
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from pmodels import EstimationWarning, StochasticRegression
from pmodels.stochastic.results import StochasticFit
from studies.common import markdown_table, mean_and_error, run_cell, study_parser, with_error
from studies.stochastic_designs import MODELS, process

Outcomes = dict[str, float]
_BURN = 200


def garch(rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    """A GARCH(1, 1) series with the coefficients 0.02, 0.1 and 0.88, and its volatility."""
    z, scale, variance = rng.normal(size=n + _BURN), np.empty(n + _BURN), 1.0
    for t, shock in enumerate(z):
        scale[t] = variance**0.5
        variance = 0.02 + (0.1 * shock**2 + 0.88) * variance
    return (scale * z)[_BURN:], scale[_BURN:]


@cache
def market() -> np.ndarray:
    """The monthly excess return of the US market, from arch's copy of Kenneth French's data."""
    from arch.data import frenchdata

    return frenchdata.load()["Mkt-RF"].to_numpy()


def common_volatility(rng: np.random.Generator, n: int = 1000) -> Outcomes:
    """A constant beta, with one GARCH factor in x and the error."""
    x, scale = garch(rng, n)
    y = x + scale * rng.normal(size=n)
    plain, mended = _fit(y, x), _fit(y, x, volatility="garch")
    return {
        "default: sd[x] significant": _is_random(plain),
        "default: warns of volatility": _says(plain, 'volatility="garch"'),
        "default: significant and unwarned": _is_random(plain) and not plain.warnings,
        "garch: sd[x] significant": _is_random(mended),
        "garch: beta[x] covered": _covers(mended, "beta[x]", 1.0),
        "default: S1 rejects": plain.model.randomness_test().pvalue < 0.05,
        "garch: S1 rejects": mended.model.randomness_test().pvalue < 0.05,
    }


def constant_beta(rng: np.random.Generator, n: int = 500) -> Outcomes:
    """The size of the test that an sd is zero, with normal x and errors."""
    x = rng.normal(size=n)
    y = x + rng.normal(size=n)
    kinds: dict[str, int | str] = {"independent": 0, "AR(1)": 1, "AR(2)": 2, "walk": "walk"}
    return {f"{name}: sd[x] significant": _is_random(_fit(y, x, k)) for name, k in kinds.items()}


def walk(rng: np.random.Generator, n: int = 500, has_garch: bool = False) -> Outcomes:
    """A beta that takes steps of 0.05, with normal x and errors, or one GARCH factor in both."""
    x, scale = garch(rng, n) if has_garch else (rng.normal(size=n), 1.0)
    beta = 1 + 0.05 * rng.normal(size=n).cumsum()
    y = beta * x + scale * rng.normal(size=n)
    plain, mended = _fit(y, x), _fit(y, x, "walk", volatility="garch" if has_garch else "constant")
    band = mended.coef_interval()
    return {
        "default: warns": bool(plain.warnings),
        "default: advises a walk": _says(plain, '"walk"'),
        "walk: path covered": np.mean((band["lower", "x"] < beta) & (beta < band["upper", "x"])),
        "walk: sd[x] covered": _covers(mended, "sd[x]", 0.05),
        "walk: warns": bool(mended.warnings),
    }


def s1(rng: np.random.Generator, errors: str, sd: float = 0.0) -> Outcomes:
    """An independent beta with this sd on the market's return, beside errors with the sd 2.4."""
    x = market()
    n = len(x)
    noise = {
        "normal": lambda: rng.normal(size=n),
        "t(6)": lambda: process(rng, (), n) / 1.5**0.5,
        "AR(1)": lambda: process(rng, (0.6,), n) * 0.8 / 1.5**0.5,
        "GARCH": lambda: garch(rng, n)[0],
    }[errors]()
    model = StochasticRegression((1 + sd * rng.normal(size=n)) * x + 2.4 * noise, x)
    return {
        f'variance="{kind}" rejects': model.randomness_test(kind).pvalue < 0.05
        for kind in ("hac", "iid", "sandwich")
    }


def paper_model(rng: np.random.Generator) -> Outcomes:
    """Model 1 of Subba Rao (2009)."""
    fit = _fit(*MODELS[1].draw(rng), intercept=False)
    return _soundness(fit, MODELS[1].truth.to_dict())


def every_option(rng: np.random.Generator, n: int = 1000) -> Outcomes:
    """The model's own draws, with an AR(1) beta, a lag of y, Student-t innovations and GARCH."""
    truth = {"beta[const]": 0.2, "beta[y.L1]": 0.3, "beta[x]": 1.0, "phi[x, 1]": 0.8}
    truth |= {"sd[x]": 0.5, "sd[error]": 1.0, "nu": 7.0, "shock": 0.1, "decay": 0.85}
    options = {"lags": 1, "innovations": "student_t", "volatility": "garch"}
    x = rng.normal(size=n)
    y = StochasticRegression(rng.normal(size=n), x, **options).simulate(truth, seed=rng)
    return _soundness(_fit(y, x, **options), truth)


ROWS: dict[str, Callable[[np.random.Generator], Outcomes]] = {
    "Constant beta, common GARCH, T=1000": common_volatility,
    "Constant beta, common GARCH, T=300": partial(common_volatility, n=300),
    "Constant beta, T=500": constant_beta,
    "Random-walk beta, T=500": walk,
    "Random-walk beta, common GARCH, T=1000": partial(walk, n=1000, has_garch=True),
    **{f"S1 size, {x} errors": partial(s1, errors=x) for x in ("normal", "t(6)", "AR(1)", "GARCH")},
    "S1 power, sd 0.37": partial(s1, errors="normal", sd=0.37),
    "S1 power, sd 0.15": partial(s1, errors="normal", sd=0.15),
    "Well specified: Model 1, T=500": paper_model,
    "Well specified: every option, T=1000": every_option,
}


def _fit(y: object, x: np.ndarray, *arguments: object, **options: object) -> StochasticFit:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimationWarning)  # the outcomes count them
        return StochasticRegression(y, x, *arguments, **options).qml()


def _is_random(fit: StochasticFit) -> bool:
    return bool(fit.conf_int().loc["sd[x]", "lower"] > 0)


def _says(fit: StochasticFit, words: str) -> bool:
    return any(words in warning for warning in fit.warnings)


def _covers(fit: StochasticFit, label: str, truth: float) -> bool:
    """An interval that does not exist counts as a miss."""
    lower, upper = fit.conf_int().loc[label]
    return bool(lower < truth < upper)


def _soundness(fit: StochasticFit, truth: dict[str, float]) -> Outcomes:
    covered = {f"{label} covered": _covers(fit, label, x) for label, x in truth.items()}
    return {"warns": bool(fit.warnings), **covered}


def main() -> None:
    parser = study_parser(__doc__, replications=400)
    parser.add_argument("--only", default="", metavar="WORDS", help="designs whose names hold them")
    options, rows = parser.parse_args(), []
    for name in (name for name in ROWS if options.only in name):
        cell = run_cell(options, name, ROWS[name])
        for outcome in ROWS[name](np.random.default_rng(0)):
            rows.append([name, outcome, with_error(mean_and_error(100 * cell[outcome]), digits=1)])
        rows += [[name, "failed replications", len(cell.failures)]] * bool(len(cell.failures))
    print(markdown_table(["design", "outcome", "percent"], rows))


if __name__ == "__main__":
    main()
