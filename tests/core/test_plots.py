"""A plot goes on the caller's axes, or on a new figure of the caller's size."""

import matplotlib.pyplot as plt
import pandas as pd
import pytest

from pmodels import InputError
from pmodels.core import plots


def test_a_callers_axes_are_used_in_order_and_spare_ones_stay():
    figure, axes = plt.subplots(2, 3)
    drawn, used = plots.grid(4, ax=axes)
    assert drawn is figure
    assert list(used) == list(axes.flat[:4])
    assert len(figure.axes) == 6
    assert plt.get_fignums() == [figure.number]


def test_axes_of_a_subfigure_give_the_whole_figure():
    figure = plt.figure()
    assert plots.panels(ax=figure.subfigures(2)[0].subplots())[0] is figure


def test_a_new_figure_has_the_size_asked_for():
    assert tuple(plots.grid(4, figsize=[5, 4.5])[0].get_size_inches()) == (5, 4.5)


def test_wrong_axes_and_sizes_are_refused_by_name():
    figure, ax = plt.subplots()
    for options, words in [
        ({"ax": ax}, r"2 panels, and ax has 1. Use figure, ax = plt.subplots\(2, "),
        ({"ax": figure}, "Matplotlib axes, or a list of them, and not Figure"),
        ({"ax": [ax, ax], "figsize": (3, 3)}, "not both"),
        ({"figsize": 5}, "a width and a height"),
        ({"figsize": (0, 5)}, "a width and a height"),
    ]:
        with pytest.raises(InputError, match=words):
            plots.panels(2, **options)


def test_dates_stay_right_on_axes_that_pandas_has_drawn_on():
    y = pd.Series(range(120), pd.period_range("1990-01", periods=120, freq="M"))
    ax = y.plot()
    plots.band(ax, y - 1, y + 1, None)
    plots.label_dates(ax, y.index)
    plots.figure_of(ax).draw_without_rendering()
    assert ax.collections[0].get_paths()[0].vertices[:, 0].min() == y.index[0].ordinal
    assert "1995" in "".join(x.get_text() for x in ax.get_xticklabels())
