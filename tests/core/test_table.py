"""Several fits in one table, and the t-values and p-values behind it, against statsmodels."""

import inspect
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import pyplot as plt

import pmodels
from pmodels import EstimationWarning, InputError, RobustRegression
from qml.display import Exported
from qml.inference import Estimate, Fit
from tests.qml.test_export import compile_latex


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(200, 3)), columns=["R&D_%", "b", "c"])
    return X @ [1, 0.15, 0] + rng.normal(size=200), X


@pytest.fixture(scope="module")
def fits(data):
    y, X = data
    models = RobustRegression(y, X.iloc[:, :1]), RobustRegression(y, X)
    return [x.qml() for x in (*models, RobustRegression(y, X, fixed={"beta[c]": 0}))]


@pytest.fixture(scope="module")
def odd():
    """With a tiny scale, a parameter on its boundary, clustered errors and a warning."""
    labels = ["mu", "tiny", "edge"]
    estimate = Estimate(
        params=pd.Series([2.2, -3.21e-5, 0.0], labels),
        covariances={"sandwich": np.diag([1.0, 1.1e-6**2, np.nan])},
        cov_type="sandwich",
        status=pd.Series(["", "", "boundary"], labels),
        **{"loglik": -10.0, "nobs": 50, "n_params": 3, "effective_params": 3.0, "df": 4},
        **{"converged": True, "warnings": ("On the edge.",), "optima": pd.DataFrame()},
    )
    return Fit(estimate)


def cells(table, row):
    """The row of estimates, and the one under it."""
    text = table.summary().table
    first = list(text.index).index(row)
    return text.iloc[first : first + 2].to_numpy().tolist()


def test_the_table_has_the_numbers_and_stars_of_statsmodels(data, fits):
    ols = sm.OLS(data[0], sm.add_constant(data[1])).fit(cov_type="HC0")
    table, fit = pmodels.table(fits, stars=True), fits[1]
    np.testing.assert_allclose(fit.tvalues[:4], ols.tvalues, rtol=1e-8)
    np.testing.assert_allclose(fit.pvalues[:4], ols.pvalues, rtol=1e-6)
    frame = table.to_frame()["(2)"]
    for name in ols.params.index:
        stars = "*" * sum(ols.pvalues[name] < level for level in (0.1, 0.05, 0.01))
        shown = [row[1] for row in cells(table, f"beta[{name}]")]
        assert shown == [f"{ols.params[name]:.3f}{stars}", f"({ols.bse[name]:.3f})"]
        assert frame[f"beta[{name}]", "std_err"] == pytest.approx(ols.bse[name])
    assert frame["Log-likelihood", ""] == pytest.approx(ols.llf)
    assert list(table.summary().table.index[:10:2]) == list(fit.params.index)
    assert [row[::2] for row in cells(table, "beta[c]")] == [["", "0.000"], ["", "(fixed)"]]
    assert fit.positive == ["sigma"] and "*" not in "".join(cells(table, "sigma")[0])
    assert "cannot be compared" not in repr(table)


def test_tests_agree_with_the_summary_and_the_intervals(fits, odd):
    for fit in (*fits, odd):
        frame = fit.to_frame()
        np.testing.assert_array_equal(frame.get("z", frame.get("t")), fit.tvalues)
        np.testing.assert_array_equal(frame["p_value"], fit.pvalues)
        for label, p in fit.pvalues[fit.pvalues.between(1e-6, 0.7)].items():
            assert fit.conf_int(1 - p).loc[label].abs().min() == pytest.approx(0, abs=1e-8)
    assert np.isnan([fits[2].tvalues["beta[c]"], odd.tvalues["edge"], odd.pvalues["edge"]]).all()


def test_small_numbers_boundaries_and_warnings_show(fits, odd):
    table = pmodels.table(fits[0], a=odd, b=odd, stars=True)
    assert [row[1] for row in cells(table, "mu")] == ["2.200*", "(1.000)"]  # by Student's t(4)
    assert [row[1] for row in cells(table, "tiny")] == ["-3.21e-05***", "(1.10e-06)"]
    assert [row[1] for row in cells(table, "edge")] == ["0.000", "(boundary)"]
    for text in (repr(table), table._repr_html_(), table.to_latex(), table.to_markdown()):
        assert text.count("Warning: a, b: On the edge.") == 1 and "different observations" in text
    assert table.to_frame().attrs["warnings"] == ["a, b: On the edge."]
    with pytest.warns(EstimationWarning, match="On the edge"):
        assert "On the edge" not in pmodels.table(odd, notes=False).to_latex()


def test_rows_are_chosen_renamed_and_shared(fits, odd):
    options = {"foot": ["nobs"], "extra": {"Controls": ["yes", "no"]}, "digits": 1, "under": "t"}
    rows = {"mu": "Mean", "beta[const]": "Mean", "sigma": "Scale"}
    table = pmodels.table(fits[1], odd, names=["A", "B"], rows=rows, **options)
    text = table.summary().table
    assert list(text.index) == ["Mean", "", "Scale", "", "Controls", "Observations"]
    assert list(text["B"]) == ["2.2", "(2.20)", "", "", "no", "50"]
    assert table.to_frame().loc[("Mean", "estimate"), "A"] == fits[1].params["beta[const]"]
    assert "2.20000" in table.to_markdown(digits=5)
    slopes = pmodels.table(fits, rows="beta", rename={"beta": "B"}, foot=[]).summary().table
    assert list(slopes.index[::2]) == ["B[const]", "B[R&D_%]", "B[b]", "B[c]"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rows": ["slope"]}, "No result has the parameter 'slope'"),
        ({"rename": {"beta[b]": "x", "beta[c]": "x"}}, "cannot share the row"),
        ({"names": ["a", "a", "b"]}, "a different name each"),
        ({"stars": [5, 1]}, "stars must be"),
        ({"star": True}, "no option star"),
        ({"foot": ["r2"]}, "loglik"),
        ({"extra": {"Controls": ["no"]}}, "needs 3 values"),
        ({"other": np.ones(2)}, "table takes the results"),
    ],
)
def test_mistakes_are_named(fits, options, words):
    with pytest.raises(InputError, match=words):
        pmodels.table(fits, **options)


def test_the_tables_of_real_results_compile(fits, odd, tmp_path):
    many = pmodels.table([*fits, odd] * 3, stars=True, under="interval")
    things = [pmodels.table(fits, stars=True), many, pmodels.table(fits[1].cov), fits[2], odd]
    things += [pmodels.compare(fits), fits[1].cusq(), fits[1].wald_test("beta[b] = 0")]
    sources = [x.to_latex() for x in things]
    assert re.findall(r"\((\d+)\) [&\\]", sources[1]) == [str(i) for i in range(1, 13)]
    compile_latex(sources, tmp_path)


def test_whatever_has_a_summary_can_be_exported():
    from docs.build_api import _reached

    classes = [x for x in _reached({}) if inspect.isfunction(getattr(x, "summary", None))]
    assert len(classes) > 20 and [x for x in classes if not issubclass(x, Exported)] == []


def test_plots_draw_on_the_callers_axes(fits):
    figure, axes = plt.subplots(7)
    assert pmodels.compare(fits).plot(ax=axes[:5]) is figure
    assert fits[1].wald_test("beta[b] = 9").plot(ax=axes[5]) is figure
    assert [bool(ax.lines) for ax in axes] == [True] * 6 + [False] and not figure.legends
    assert tuple(fits[1].wald_test("beta[b] = 0").plot(figsize=(3, 2)).get_size_inches()) == (3, 2)
