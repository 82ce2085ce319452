"""However the data are stored or cut, a model sees the whole table, and a backtest the past."""

import numpy as np
import pymc as pm
import pytest

import pmodels
from tests.core.tables import (
    APPLIED,
    FITTED,
    INDEXES,
    LOOKING_AHEAD,
    RESPONSES,
    ROWS,
    TERMS,
    by_hand,
    in_library,
    pick,
    stored,
    table,
)

pytestmark = pytest.mark.filterwarnings("ignore::pmodels.EstimationWarning")
H = ROWS - APPLIED
SERIES, REGRESSORS = list("puvw"), ["x", "k"]
TREND = {"beta": 1, "mu": 0, "Sigma": np.eye(4)[np.tril_indices(4)]}
SHOCKS = {"phi": 0.5, "psi": 0.3, "sigma": 1, "nu": 4}
SLOPES = {"beta": 0.01, "sigma": 1}
BY_FORMULA = {
    "robust": (pmodels.RobustRegression, {"lags": 1, "fixed": SLOPES}),
    "varying": (pmodels.TimeVaryingRegression, {"fixed": SLOPES}),
    "stochastic": (
        pmodels.StochasticRegression,
        {"stochastic": {}, "fixed": {"beta": 0.01, "sd": 1}},
    ),
}


def curve(X, theta):
    return theta["a"] * X[:, 0] + 1e-3 * X[:, 1]


# The model of y and X, the columns of y, and the keyword of X.
FAMILIES = {
    "robust": (
        lambda y, X: pmodels.RobustRegression(y, X, lags=1, x_lags=(0, 1), fixed=SLOPES),
        ["p"],
        "X",
    ),
    "nonlinear": (
        lambda y, X: pmodels.NonlinearRegression(
            y, X, curve, {"a": 1.0}, n_starts=1, fixed={"a": 2, "sigma": 1}
        ),
        ["p"],
        "X",
    ),
    "bubble": (
        lambda y, X: pmodels.MAR(y, exog=X, fixed=SHOCKS | {"const": 5, "gamma": 1e-4}),
        ["p"],
        "exog",
    ),
    "driven": (
        lambda y, X: pmodels.ScoreDriven(
            y,
            pm.Normal,
            "mu",
            X=X,
            fixed={"omega": 5, "alpha": 0.3, "phi": 0.9, "slope": 1e-5, "sigma": 2},
        ),
        ["p"],
        "X",
    ),
    "trend": (
        lambda y, X: pmodels.CommonTrend(y, "linear", fixed=TREND | {"alpha": 0.2}),
        SERIES,
        None,
    ),
    "factors": (lambda y, X: pmodels.BubbleFactorModel(y, 1, trends=0, order=(1, 0)), SERIES, None),
}


def random_formula(rng, has_lags=True):
    known = [x for x in TERMS if has_lags or not ("lag" in x or "rolling" in x)]
    terms = [str(term) for term in rng.choice(known, rng.integers(1, 4), replace=False)]
    response = pick(rng, RESPONSES)
    return f"{response} ~ {' + '.join(terms)}", response, terms


def dated(rng, seed):
    """A plain table, and the same on a kind of index that changes with the seed."""
    plain = table(rng)
    return plain, plain.set_axis(list(INDEXES.values())[seed % len(INDEXES)])


def later(frame, start, stop, rng):
    """Some rows, or all up to them, in another storage and with the columns in another order."""
    rows = frame.iloc[pick(rng, [0, start]) : stop, rng.permutation(frame.shape[1])]
    return in_library(stored(rows, rng), rng)


def assert_same(result, whole, new, keyword, future):
    np.testing.assert_allclose(result.model.y, whole.model.y)
    np.testing.assert_allclose(result.residuals, whole.residuals, atol=1e-9)
    ours, theirs = (
        x.forecast(H, draws=8, seed=1, **({keyword: X} if keyword else {}))
        for x, X in [(result, new), (whole, future)]
    )
    np.testing.assert_allclose(ours.draws, theirs.draws, atol=1e-9)
    return ours.mean.index


@pytest.mark.parametrize("seed", range(27))
def test_a_formula_continues_as_on_the_whole_table(seed):
    rng = np.random.default_rng(seed)
    (plain, data), (formula, response, terms) = dated(rng, seed), random_formula(rng, seed < 18)
    model, options = list(BY_FORMULA.values())[seed // 9 % 3]
    first = in_library(stored(data.iloc[:FITTED], rng), rng)
    fit = model.from_formula(formula, first, **options).qml()
    y, X = by_hand(plain, response, terms, FITTED)

    new = data.iloc[FITTED:APPLIED]
    bare = pick(rng, [None, None, new["p"], new["p"].to_numpy(), y[FITTED:APPLIED]])
    beside = later(data, FITTED, APPLIED, rng)
    result = fit.apply(beside) if bare is None else fit.apply(bare, X=beside)
    np.testing.assert_allclose(result.model.X, X[:APPLIED], atol=1e-9)
    whole = model(y[:APPLIED], X[:APPLIED], **options).qml()
    dates = assert_same(result, whole, later(data, APPLIED, ROWS, rng), "X", X[APPLIED:])
    every = pmodels.RobustRegression(data["p"]).y.index
    assert list(result.model.y.index.append(dates)) == list(every)
    simulated = fit.model.simulate(fit.params, ROWS, X=later(data, 0, ROWS, rng), seed=1)
    reference = model(y, X, **options)
    # The first rows may lack a lag, for which each model puts the mean of its own sample.
    np.testing.assert_allclose(
        simulated.iloc[9:], reference.simulate(whole.params, seed=1).iloc[9:], atol=1e-9
    )


@pytest.mark.parametrize("seed", range(18))
def test_every_family_continues_as_on_the_whole_table(seed):
    rng = np.random.default_rng(seed)
    family = list(FAMILIES)[seed // 3 % len(FAMILIES)]
    (plain, data), (build, series, keyword) = dated(rng, seed + seed // 9), FAMILIES[family]
    y, X = (in_library(stored(data[x].iloc[:FITTED], rng), rng) for x in (series, REGRESSORS))
    fit = build(y, X).qml()
    result = fit.apply(later(data, FITTED, APPLIED, rng))
    if family == "factors":  # its loadings are no parameters that a whole table could be given
        whole = (
            build(plain[series].to_numpy()[:FITTED], None)
            .qml()
            .apply(plain[series].to_numpy()[FITTED:APPLIED])
        )
    else:
        whole = build(*(plain[x].to_numpy()[:APPLIED] for x in (series, REGRESSORS))).qml()
    future = plain[REGRESSORS].to_numpy()[APPLIED:]
    assert_same(result, whole, later(data, APPLIED, ROWS, rng), keyword, future)


@pytest.mark.parametrize("term", LOOKING_AHEAD)
def test_a_term_that_looks_ahead_is_refused_by_name(term):
    data = table(np.random.default_rng(0))
    model = pmodels.RobustRegression.from_formula(f"p ~ k + {term}", data[:FITTED])
    fit = model.qml()
    for call in (
        lambda: fit.apply(data[FITTED:]),
        lambda: fit.forecast(3, X=data),
        lambda: pmodels.backtest(model, 3, progress=False),
    ):
        with pytest.raises(pmodels.InputError) as error:
            call()
        assert f"term {term} looks at later rows" in str(error.value)


@pytest.mark.parametrize("seed", range(12))
def test_data_after_an_origin_never_change_its_forecast(seed):
    """A forecast is given the regressors of its own dates, so those change only after them."""
    rng = np.random.default_rng(seed)
    data, origin, h = dated(rng, seed)[1], 62 + seed % 2, 2
    changed, other = data.copy(), table(rng).set_axis(data.index)
    for name, first in [*((x, origin) for x in SERIES), *((x, origin + h) for x in REGRESSORS)]:
        changed[name] = np.r_[data[name].iloc[:first], 3 * other[name].iloc[first:]]
    changed.iloc[origin + h, changed.columns.get_loc("x")] = np.nan if seed % 6 != 2 else 0
    formula = random_formula(rng)[0]

    def build(d):
        if seed >= len(FAMILIES):
            return pmodels.RobustRegression.from_formula(formula, d, lags=seed % 2)
        model, series, _ = list(FAMILIES.values())[seed]
        return model(d[series], d[REGRESSORS])

    plan = {"start": 62, "draws": 10, "seed": 1, "progress": False, "window": pick(rng, [None, 55])}
    tests = [pmodels.backtest(build(d.iloc[:67]), h, **plan) for d in (data, changed)]
    before, after = (
        np.stack(
            [
                x.scores[["mean", "lower", "upper"]].to_numpy().reshape(4, -1)
                for x in (test, test.benchmark)
            ],
            1,
        )
        for test in tests
    )
    known = origin - 61
    assert np.isfinite(before).all()
    np.testing.assert_array_equal(after[:known], before[:known])
    assert not np.array_equal(after[known:], before[known:])
