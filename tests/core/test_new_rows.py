"""Formulas, names and undated rows in `apply`, `forecast`, `backtest` and saved files."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import pmodels
from pmodels import EstimationWarning, InputError, RobustRegression
from tests.core.tables import INDEXES, table

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*The residuals (may )?have:pmodels.EstimationWarning"
)
PLAIN = table(np.random.default_rng(0))
DATA = PLAIN.set_axis(INDEXES["months"])
OLD, NEW = DATA[:60], DATA[60:]


def fitted(formula, data=OLD, **options):
    return RobustRegression.from_formula(formula, data, **options).qml()


def mean(result, h=3, **options):
    """Of a forecast without lags, less the mean of its resampled residuals."""
    forecast = result.forecast(h, draws=1, seed=0, **options).mean
    errors = result.residuals.dropna().to_numpy()
    return forecast - np.random.default_rng(0).choice(errors - errors.mean(), h)


@pytest.fixture(scope="module")
def logged():
    return fitted("np.log(p) ~ center(x) + g")


def test_a_bare_y_is_raw_or_transformed_as_the_table_beside_it_tells(logged):
    logs, regressors = np.log(NEW["p"]), NEW[["x", "g"]]
    for y, X in [
        (NEW["p"], NEW),
        (logs, NEW),
        (logs, regressors),
        (logs.to_numpy(), regressors),
        (logs, NEW.assign(p=logs)),
        (NEW[["p", "u"]], regressors),
        (NEW.assign(**{"np.log(p)": logs}).drop(columns="p"), None),
    ]:
        np.testing.assert_allclose(logged.apply(y, X=X).model.y, np.log(DATA["p"]))
    with pytest.raises(InputError, match=r"taken to be np.log\(p\), but its scale is that of 'p'"):
        logged.apply(NEW["p"], X=regressors)
    alone = fitted("np.log(p) ~ 1")
    for y in (NEW[["p"]], np.log(NEW[["p"]]), logs):
        np.testing.assert_allclose(alone.apply(y).model.y, np.log(DATA["p"]))


def test_a_term_refuses_raw_values_that_it_was_never_given():
    fit = fitted("p ~ np.cumsum(x)")
    made = pd.DataFrame({"np.cumsum(x)": DATA["x"].cumsum()})
    longer = fit.apply(NEW["p"][:3], X=made)
    np.testing.assert_allclose(longer.model.X, made[:63])
    with pytest.raises(InputError, match=r"term np.cumsum\(x\) needs values of x"):
        longer.forecast(2, X=NEW)
    with pytest.raises(InputError, match=r"np.arange\(len\(x\)\) looks at"):
        fitted("p ~ np.arange(len(x))", OLD[10:]).apply(DATA)


def test_the_response_of_later_dates_never_reaches_a_forecast():
    fit = fitted("p ~ lag(p)")
    assert mean(fit, 1).item() == pytest.approx(fit.params[:2] @ [1, OLD["p"].iloc[-1]])
    for call in (
        lambda: fit.forecast(2, X=NEW),
        lambda: pmodels.backtest(fit.model, 2, progress=False),
    ):
        with pytest.raises(InputError, match=r"term lag\(p\) needs values of p.*lags="):
            call()
    excess = fitted("I(p - x) ~ I(u - x)")
    expected = excess.params.iloc[0] + excess.params.iloc[1] * (NEW["u"] - NEW["x"])
    np.testing.assert_allclose(mean(excess, X=NEW[["u", "x"]]), expected[:3])


def test_the_callers_own_series_line_up_and_carry_nothing_into_a_backtest():
    cpi = DATA["u"]
    model = RobustRegression.from_formula("p ~ I(x / cpi) + I((cpi - cpi.mean()) ** 2)", OLD)
    expected = np.c_[DATA["x"] / cpi, (cpi - cpi.mean()) ** 2]
    np.testing.assert_allclose(model.qml().apply(NEW).model.X, expected)
    plan = {"start": 59, "seed": 0, "progress": False}
    before = pmodels.backtest(model, **plan).scores
    cpi = cpi.mask(cpi.index > OLD.index[-1], 500)
    changed = RobustRegression.from_formula("p ~ I(x / cpi) + I((cpi - cpi.mean()) ** 2)", OLD)
    pd.testing.assert_frame_equal(pmodels.backtest(changed, **plan).scores, before)


@pytest.mark.parametrize("term", ["center(x)", "scale(x)", "standardize(x)"])
def test_a_gap_under_a_centre_stays_one_gap(term):
    x = OLD["x"].mask(OLD.index == OLD.index[7])
    made = RobustRegression.from_formula(f"p ~ {term}", OLD.assign(x=x)).X[term]
    assert made.isna().equals(x.isna())
    assert (made.mean(), made.corr(x)) == pytest.approx((0, 1))


@pytest.mark.parametrize(
    ("term", "change", "message"),
    [
        ("np.log(k)", {"k": 0}, "infinite value at 2015-01-01"),
        ("g", {"g": "s"}, "categories.*term at fault is g"),
        ("np.linspace(0, 1, len(x))", {}, "term at fault is np.linspace"),
        ("k", {"k": "many"}, "'k' of X holds text"),
    ],
)
def test_new_rows_that_a_term_cannot_take_are_refused(term, change, message):
    with pytest.raises(InputError, match=message):
        fitted(f"p ~ I(u / u[0]) + {term}").forecast(2, X=NEW.assign(**change))


def test_formulas_read_odd_names_the_dates_and_integer_levels():
    weights = np.array([0.0, 1.0, 5.0])  # noqa: F841 (the formula reads it)
    data = DATA.rename(columns={"x": "real rate"}).rename_axis("date").astype({"m": "int8"})
    formula = "p ~ np.exp(`real rate`) + C(date.dt.quarter) + I(weights[m] * Q('real rate'))"
    X = RobustRegression.from_formula(formula, data[:60]).qml().apply(data[60:]).model.X
    np.testing.assert_allclose(X["np.exp(`real rate`)"], np.exp(DATA["x"]))
    np.testing.assert_allclose(X["C(date.dt.quarter)[T.4]"], DATA.index.quarter == 4)
    np.testing.assert_allclose(X.iloc[:, -1], np.where(DATA["m"] == 1, 1, 5) * DATA["x"])
    ordered = DATA.assign(g=pd.Categorical(DATA["g"], list("rzqp")))
    assert list(RobustRegression.from_formula("p ~ g + C(m)", ordered).X) == [
        "g[T.q]",
        "g[T.p]",
        "C(m)[T.2]",
    ]


def test_a_saved_formula_is_never_run_until_it_is_given_again(logged, tmp_path):
    path, formula = tmp_path / "fit.nc", "np.log(p) ~ center(x) + g"
    longer = logged.apply(NEW[:6])
    longer.save(path)
    sealed, expected = pmodels.load(path), mean(longer, X=NEW)
    for result in (pmodels.load(path, formula=formula), pickle.loads(pickle.dumps(longer))):
        pd.testing.assert_series_equal(mean(result, X=NEW), expected, check_freq=False)
        np.testing.assert_allclose(result.apply(DATA).model.y, np.log(DATA["p"]))
    made = logged.apply(NEW).model.X
    np.testing.assert_allclose(mean(sealed, X=made), expected)
    np.testing.assert_allclose(sealed.apply(np.log(NEW["p"]), X=made).model.y, np.log(DATA["p"]))
    for call in (
        lambda: sealed.forecast(3, X=NEW),
        lambda: sealed.apply(NEW),
        lambda: pmodels.backtest(sealed.model, progress=False),
    ):
        with pytest.raises(InputError, match=r"never run.*formula="):
            call()
    with pytest.raises(InputError, match="its scale is that of 'p'"):
        sealed.apply(NEW["p"], X=made)
    with pytest.raises(InputError, match="formula was"):
        pmodels.load(path, formula="p ~ x")


def test_a_loaded_formula_checks_your_function_and_needs_no_help_with_names_alone(tmp_path):
    def bend(x):
        return x**2

    path = tmp_path / "fit.nc"
    fit = RobustRegression.from_formula("p ~ bend(x)", OLD).qml()
    fit.save(path)
    np.testing.assert_allclose(mean(pickle.loads(pickle.dumps(fit)), X=NEW), mean(fit, X=NEW))
    plan = {"start": 58, "seed": 0, "progress": False}
    tests = [pmodels.backtest(x.model, **plan).scores for x in (fit, pmodels.load(path))]
    pd.testing.assert_frame_equal(*tests)
    bend = np.abs  # noqa: F811, F841 (the formula reads it)
    with pytest.raises(InputError, match="other numbers"):
        pmodels.load(path, formula="p ~ bend(x)")
    fit = fitted("p ~ x * g")
    fit.save(path)
    np.testing.assert_allclose(mean(pmodels.load(path), X=NEW), mean(fit, X=NEW))


def test_columns_match_by_name_in_every_library():
    X, future = DATA[["x", "k"]].rename_axis("date"), NEW[["k", "g", "x"]].rename_axis("date")
    array = xr.DataArray(X.T)
    fit = RobustRegression(OLD["p"], X[:60]).qml()
    for y, own in [
        (pl.from_pandas(OLD["p"]), pl.from_pandas(X[:60].reset_index()).lazy()),
        (xr.DataArray(OLD["p"]), array[:, :60]),
        (pa.array(OLD["p"]), pa.Table.from_pandas(X[:60])),
    ]:
        pd.testing.assert_frame_equal(
            RobustRegression(y, own).X, fit.model.X, check_freq=False, check_names=False
        )
    for new in (array[::-1], pl.from_pandas(future), future.reset_index(), future.to_dict("list")):
        np.testing.assert_allclose(
            mean(fit, X=new), fit.params.iloc[0] + X[60:63] @ fit.params.iloc[1:3].to_numpy()
        )
    with pytest.raises(InputError, match="lacks the column 'k'. It has: 'u'"):
        RobustRegression(OLD["p"], OLD["k"]).qml().forecast(1, X=NEW["u"])


@pytest.mark.filterwarnings("ignore::pmodels.EstimationWarning")
@pytest.mark.parametrize("labels", [[7, 0, 3], [("oil", 1), ("oil", 2), ("gas", 1)]])
def test_labels_come_back_as_they_went_in(labels, tmp_path):
    y = DATA[list("puv")].set_axis(pd.Index(labels), axis=1)
    pmodels.CommonTrend(y[:60], "linear").qml().apply(y[60:].iloc[:, ::-1]).save(
        tmp_path / "fit.nc"
    )
    fit = pmodels.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(y - fit.permanent, fit.cycle, check_freq=False)
    forecast = fit.forecast(2, draws=10)
    for frame in (fit.residuals, fit.loadings.T, forecast.mean, fit.model.simulate(fit.params)):
        assert list(frame.columns) == labels
    assert forecast.draws["series"].to_numpy().tolist() == labels
    assert str(labels[0]) in str(forecast) and fit.cusq(labels[1]).pvalue > 0
    assert len(forecast.plot(series=labels[1]).axes) == 1
    scores = pmodels.backtest(fit.model, start=71, draws=10, progress=False).scores
    assert list(scores.index.get_level_values("series")) == labels
    panel = pmodels.BubbleFactorModel(y, 1, trends=0, order=(1, 0)).qml()
    for frame in (panel.idiosyncratic, panel.loadings.T, panel.forecast(1, draws=4).mean):
        assert list(frame.columns) == labels
    regression = RobustRegression(y.iloc[:60, 0], y.iloc[:60, 1:]).qml().apply(y)
    assert [regression.residuals.name, *regression.model.X] == labels


def test_undated_rows_follow_the_sample_unless_they_repeat_it():
    y = PLAIN["x"].to_numpy()
    fit = RobustRegression.ar(y[:60], 1).qml()
    revised = np.r_[y[:59], 9, y[60:]]
    for new in (y[60:], pd.Series(y[60:]), pl.Series(y[60:]), pd.Series(y)[60:], y, pd.Series(y)):
        np.testing.assert_array_equal(fit.apply(new).model.y, y)
    np.testing.assert_array_equal(fit.apply(pd.Series(revised)).model.y, revised)
    with pytest.warns(EstimationWarning, match="replaces the sample"):
        np.testing.assert_array_equal(fit.apply(pd.Series(-y)).model.y, -y)


def test_rows_of_the_sample_never_pass_for_the_future():
    for data in (PLAIN, PLAIN.set_axis(INDEXES["years"]), DATA):
        fit = RobustRegression(data["p"].iloc[:60], data["k"].iloc[:60]).qml()
        for whole in (data, PLAIN, PLAIN["k"].to_numpy()):
            np.testing.assert_allclose(
                mean(fit, X=whole), mean(fit, X=PLAIN["k"].to_numpy()[60:63])
            )
        with pytest.raises(InputError, match="no row after the data"):
            fit.forecast(3, X=data.iloc[:60])
        with pytest.raises(InputError, match="3 rows and X has 4"):
            fit.apply(np.ones(3), X=np.ones(4))


def test_a_missing_regressor_costs_a_backtest_only_its_own_origin():
    x = DATA["x"].mask(DATA.index == DATA.index[70])
    model = RobustRegression(DATA["k"].set_axis(INDEXES["years"]), x.to_numpy())
    with pytest.warns(EstimationWarning, match="1 of 4 origins have no forecast"):
        scores = pmodels.backtest(model, start=2017, progress=False).scores
    assert scores["mean"].isna().tolist() == [False, False, True, False]
    assert scores.index[0][0] == 2017
