"""The plots that every model shares."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from pmodels.core.results.prior_predictive import PriorPredictive


def test_they_draw_on_the_callers_axes(est):
    check, prior = (
        est.ppc(draws=5, seed=1),
        PriorPredictive(None, np.ones((2, 600, 3)), est.model.y),
    )
    figure, axes = plt.subplots(5, 6)
    ax = iter(axes.flat)
    for plot, panels, options in [
        (est.forecast(2, draws=20, seed=1).plot, 2, {"series": ["c", "a"]}),
        (est.plot_diagnostics, 3, {"series": "b"}),
        (prior.plot, 4, {"series": "b"}),
        (check.plot, 15, {}),
        (check.plot_pit, 3, {}),
    ]:
        assert plot(ax=[next(ax) for _ in range(panels)], **options) is figure
    assert [x.has_data() for x in axes.flat] == [True] * 27 + [False] * 3
    assert plt.get_fignums() == [figure.number]
    assert not figure.legends


def test_the_priors_copies_are_ranked_by_how_much_they_move():
    y = pd.Series([0.0, 1.0, np.nan, 0.0, 1.0])
    paths = np.vstack([np.outer(np.arange(11, 0, -1), y + 1), [1, 2, np.nan, 1e3, 1e6]])
    figure = PriorPredictive(None, paths, y).plot(figsize=(8, 2))
    assert tuple(figure.get_size_inches()) == (8, 2)
    assert "8% of the copies explode" in figure.axes[0].get_title()
    for ax, size in zip(figure.axes[1:], (2, 6, 10), strict=True):
        np.testing.assert_array_equal(ax.lines[0].get_ydata(), size * (y + 1))
        assert f"moves {size} times" in ax.get_title()
