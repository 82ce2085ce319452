"""The pictures show the user's own numbers, and the tables spell out their criteria."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import pmodels
from pmodels.trend.criteria import CriteriaTable
from tests.contract import warnings_ignored
from tests.trend.designs import build, simulated, truth, with_gaps


def held(option, y=None, **changes):
    y = simulated(option, 120) if y is None else y
    with warnings_ignored():
        return build(option, y, fixed=truth(option).to_dict() | changes).qml()


@pytest.mark.parametrize(
    ("option", "changes"), [("linear", {"beta[b]": -1.3, "beta[c]": 1e-9}), ("two_trends", {})]
)
def test_each_series_stands_in_its_own_units_with_its_trend(option, changes):
    fit = held(option, **changes)
    mu, beta = fit.loadings["mu"], fit.loadings.drop(columns="mu")
    for ax, (name, values) in zip(fit.plot().axes, fit.model.y.items(), strict=True):
        data, trend = ax.lines
        assert ax.get_ylabel() == name
        np.testing.assert_array_equal(data.get_ydata(), values)
        expected = mu[name] + pd.DataFrame(fit.trend).to_numpy() @ beta.loc[name].to_numpy()
        np.testing.assert_allclose(trend.get_ydata(), expected)


def test_a_value_between_two_gaps_gets_a_dot():
    y = with_gaps(simulated("linear", 120))
    y.iloc[[20, 22], 1] = np.nan
    data = held("linear", y).plot(series="b").axes[0].lines[0]
    assert list(np.flatnonzero(data.get_markevery())) == [21]


def test_the_band_of_a_series_is_the_trend_s_in_its_units():
    fit = held("state_space", **{"beta[b]": -2.0})
    shaded = fit.plot(series=["b"]).axes[0].collections[0].get_paths()[0].vertices[:, 1]
    ends = fit.params["mu[b]"] - 2 * fit.trend_interval().to_numpy()
    np.testing.assert_allclose([shaded.min(), shaded.max()], [ends.min(), ends.max()])


@pytest.mark.parametrize("method", ["plot", "plot_cycle", "plot_update"])
def test_plots_take_axes_for_each_series_or_one_for_all(method):
    plot, (figure, axes) = getattr(held("linear"), method), plt.subplots(4)
    before = plt.get_fignums()
    assert plot(ax=axes[:3]) is plot(ax=axes[3]) is figure
    assert (plt.get_fignums(), figure.legends) == (before, [])
    assert [len(ax.lines) for ax in axes] == [len(axes[3].lines) / 3] * 3 + [len(axes[3].lines)]
    assert {"a", "b", "c"} <= {text.get_text() for text in axes[3].get_legend().get_texts()}
    with pytest.raises(pmodels.InputError, match="series must name some of a, b, c"):
        plot(series="d")


def test_series_may_have_labels_that_are_not_text():
    with warnings_ignored():
        fit = pmodels.StateSpaceTrend(simulated("linear", 120).set_axis([7, 8, 9], axis=1)).qml()
    for plot in (fit.plot, fit.plot_cycle, fit.plot_update):
        legend = plot(series=range(8, 10), ax=plt.subplots()[1]).axes[0].get_legend()
        assert [text.get_text() for text in legend.get_texts()][:2] == ["8", "9"]
    np.testing.assert_array_equal(fit.plot(series=9).axes[0].lines[0].get_ydata(), fit.model.y[9])


def test_a_table_spells_out_the_criteria_that_it_shows():
    table = CriteriaTable({"bic": [1.0], "tic": [2.0]})
    assert "Takeuchi" in str(table.round(1))
    assert "Takeuchi" in table._repr_html_()
    assert "Takeuchi" not in str(table[["bic"]])
    assert table.to_csv() == pd.DataFrame(table).to_csv()
