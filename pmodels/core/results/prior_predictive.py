"""Draws from the prior, and the data that they imply."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from pmodels.core import plots
from pmodels.core.data.frames import Dated
from pmodels.core.errors import InputError
from pmodels.core.results.forecast import path_array
from pmodels.core.spec.predictor import Predictor
from pmodels.core.spec.problem import Problem
from qml.display import Summarized, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROUNDS = 200


class PriorPredictive(Summarized):
    """Parameters from the prior, each set with a simulated copy of the sample."""

    def __init__(self, params: pd.DataFrame, paths: np.ndarray, y: Dated) -> None:
        self._params, self._paths, self._y = params, paths, y

    @property
    def params(self) -> pd.DataFrame:
        """A row for each draw, and a column for each label."""
        return self._params.copy()

    @property
    def draws(self) -> xr.DataArray:
        """The simulated data, with dimensions `draw`, `time` and, if multivariate, `series`."""
        return path_array(self._paths, self._y.index, self._y, "prior_predictive")

    def summary(self) -> Summary:
        """The quantiles of each parameter's prior."""
        table = self._params.quantile([0.025, 0.5, 0.975]).T
        table.columns = ["2.5%", "median", "97.5%"]
        return Summary("Prior predictive", {"Draws": len(self._params)}, table)

    def plot(self) -> Figure:
        """The first twenty paths and the prior's bands, with the data, for up to six series."""
        frame, paths = pd.DataFrame(self._y).iloc[:, :6], np.atleast_3d(self._paths)
        figure, axes = plots.panels(frame.shape[1], height=2.3, sharex=True)
        dates = plots.dates(frame.index)
        for i, (ax, name) in enumerate(zip(axes, frame, strict=True)):
            # pandas skips the paths that have exploded into NaN.
            copies = pd.DataFrame(paths[..., i].T, frame.index).replace([-np.inf, np.inf], np.nan)
            lower, upper = (copies.quantile(q, axis=1) for q in (0.1, 0.9))
            plots.band(ax, lower, upper, "80% of the prior")
            ax.plot(dates, frame[name].to_numpy(), "k", lw=1, zorder=3, label="observed")
            ax.set(ylim=ax.get_ylim(), ylabel=plots.plain(name))
            lines = ax.plot(dates, paths[:20, :, i].T, "C0", lw=0.4, alpha=0.5)
            lines[0].set_label("simulated")
        plots.label_dates(axes[-1], frame.index)
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
        return figure


def draw_from_prior(
    problem: Problem, predictor: Predictor, draws: int, rng: np.random.Generator
) -> PriorPredictive:
    """Draw the graph's parameters, and reject those outside the parameter space."""
    from qml.compat import pymc as pm
    from qml.settings import no_compiler

    table, model = problem.table, problem.pymc_model()
    variables = [model[block.name] for block in table.blocks if block.labels]
    kept: list[np.ndarray] = []
    for _ in range(_MOST_ROUNDS):
        with no_compiler():
            arrays = pm.draw(variables, max(draws, 50), random_seed=rng)
        rows = np.column_stack(arrays)
        kept += [row for row in rows if not table.violation(table.unflatten(row))]
        if len(kept) >= draws:
            break
    else:
        raise InputError(
            "The priors put almost no mass on valid parameters: "
            f"{table.violation(table.unflatten(rows[0]))}."
        )
    paths = np.array([*predictor.replicates([*map(table.unflatten, kept[:draws])], rng)])
    params = pd.DataFrame(kept[:draws], columns=table.labels)
    return PriorPredictive(params[table.shown], paths, problem.y)
