import numpy as np
import pandas as pd
import pytest

from pmodels import RobustRegression
from pmodels.core.data.regressors import regression_data
from pmodels.core.errors import InputError

DATES = pd.date_range("2001-01-01", periods=30, freq="MS")
LATER = pd.date_range("2003-07-01", periods=3, freq="MS")


@pytest.fixture
def data():
    frame = pd.DataFrame(np.random.default_rng(0).uniform(1, 2, (30, 3)), DATES, ["y", "a", "b"])
    return frame.assign(group=list("pqr") * 10)


def test_an_array_takes_the_dates_of_its_partner(data):
    y, X = regression_data(data["y"], data[["a", "b"]].to_numpy(), intercept=True)
    assert X.index.equals(DATES)
    assert list(X) == ["x1", "x2"]
    y, X = regression_data(data["y"].to_numpy(), data["a"], intercept=True)
    assert y.index.equals(DATES)
    assert list(X) == ["a"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X: X.shift(1, freq="MS"), "different dates.*2001-01-01.*2003-07-01"),
        (lambda X: X.iloc[2:], "different dates: 2 of y are not in X"),
        (lambda X: X.reset_index(drop=True), "different dates.*by dates, and X by numbers"),
        (lambda X: X.to_period(), "different dates.*periods"),
        (lambda X: X.to_numpy()[1:], "30 rows and X has 29"),
        (lambda X: X.assign(c=X["a"] - 2 * X["b"] + 1), "'c'.*collinear with, 'a', 'b'"),
        (lambda X: X.assign(const=1.0), "collinear with the intercept"),
        (lambda X: X.assign(c=0.0), "'c' of X is zero"),
        (lambda X: X.assign(c=np.nan), "'c' of X has no values"),
        (lambda X: X.rename(columns={"a": "const"}), "names the intercept"),
    ],
)
def test_bad_regressors_are_named(data, change, message):
    with pytest.raises(InputError, match=message):
        RobustRegression(data["y"], change(data[["a", "b"]]))


def test_rank_is_judged_where_y_is_observed(data):
    X = data[["a"]].assign(dummy=np.arange(30) == 4)
    assert RobustRegression(data["y"], X)._design.names == ["const", "a", "dummy"]
    with pytest.raises(InputError, match="'dummy'"):
        RobustRegression(data["y"].mask(X["dummy"]), X)


def test_a_constant_of_your_own_needs_no_intercept(data):
    model = RobustRegression(data["y"], data[["a"]].assign(const=1.0), intercept=False)
    assert model._design.names == ["a", "const"]


def test_future_regressors_are_matched_by_name(data):
    model = RobustRegression(data["y"], data[["a", "b"]])
    new = pd.DataFrame({"b": [1, 2, 3], "note": "text", "a": [4, 5, 6]}, LATER)
    np.testing.assert_array_equal(model._design.future(new, 2), [[1, 4, 1], [1, 5, 2]])
    for bad, message in [
        (None, "next 3 values of a, b"),
        (new[["a"]], "lacks the column 'b'"),
        (new.iloc[:2], "2 rows, but 3"),
        (np.ones(3), "1 column"),
        (new.assign(a=[1, np.nan, 1]), "'a' at 2003-08-01"),
        (data, "starts at 2001-01-01"),
    ]:
        with pytest.raises(InputError, match=message):
            model._design.future(bad, 3)


def test_a_simulation_uses_the_sample_while_it_lasts(data):
    model = RobustRegression(data["y"], data["a"])
    np.testing.assert_array_equal(model._design.for_simulation(None, 5)[:, 1], data["a"][:5])
    with pytest.raises(InputError, match="30 dates, not 31"):
        model._design.for_simulation(None, 31)
    assert RobustRegression(data["y"], None)._design.for_simulation(None, 31).shape == (31, 1)


def test_a_formula_keeps_incomplete_rows_in_place(data):
    data.loc[DATES[3], "y"] = data.loc[DATES[5], "group"] = np.nan
    model = RobustRegression.from_formula("y ~ np.log(a) + C(group)", data)
    assert model._design.names == ["const", "np.log(a)", "C(group)[T.q]", "C(group)[T.r]"]
    assert model._y.index.equals(DATES)
    assert list(np.flatnonzero(np.isnan(model._design.matrix).any(axis=1))) == [5]
    assert model._design.matrix[3, 1] == np.log(data["a"].iloc[3])
    assert RobustRegression.from_formula("y ~ a - 1", data)._design.names == ["a"]
    assert RobustRegression.from_formula("y ~ 1", data).X is None
    assert RobustRegression.from_formula("y ~ .", data[["y", "a", "b"]])._design.names == [
        "const",
        "a",
        "b",
    ]


def test_new_data_go_through_the_formula_with_its_state(data):
    def twice(x):
        return 2 * x

    model = RobustRegression.from_formula("y ~ center(a) + C(group) + twice(b)", data)
    new = pd.DataFrame({"y": 0.0, "a": 5.0, "b": 1.0, "group": ["r", "r", "p"]}, LATER)
    expected = [1, 5 - data["a"].mean(), 0, 1, 2]
    fit = model.qml()
    np.testing.assert_allclose(np.asarray(fit._future(3, None, new)[1].frame)[0], expected[1:])
    np.testing.assert_allclose(model._extended(new["y"], {"X": new})._design.matrix[30], expected)
    with pytest.raises(InputError, match="categories"):
        fit.forecast(3, X=new.assign(group="s"))


@pytest.mark.parametrize(
    "formula", ["a + b", "~ a", "y ~ a +", "y ~ missing", "y + a ~ b", "y ~ a | b", "group ~ a"]
)
def test_bad_formulas_are_refused(data, formula):
    with pytest.raises(InputError, match=r"formula|one numeric column"):
        RobustRegression.from_formula(formula, data)
