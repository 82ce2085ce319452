"""Whole panels from simulated parts."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pmodels.bubbles.factors.first_stage import FirstStage
from pmodels.bubbles.factors.parts import with_feedback
from pmodels.bubbles.factors.smoothing import smoothing_forecast
from pmodels.bubbles.process.dynamics import Process


def simulate(
    stage: FirstStage, parts: Mapping[str, Process], lags: int, n: int, rng: np.random.Generator
) -> np.ndarray:
    """One panel of `n` dates. `lags` is the model's `factor_lags`."""
    net = {name: process.simulate(n, rng)[None] for name, process in parts.items()}
    gamma = {name: process.gamma[None] for name, process in parts.items()}
    factors = with_feedback(net, gamma, stage.factors.iloc[:lags])
    own = smoothing_forecast(stage.own.to_numpy(), n, 1, rng)
    for name in set(net) - set(stage.factors):
        own[..., stage.own.columns.get_loc(name)] = net[name]
    return stage.components.panel(factors, own)[0]


def with_parts(
    stage: FirstStage, paths: Mapping[str, np.ndarray], dates: Mapping[str, pd.Index]
) -> np.ndarray:
    """The observed panel, once for each draw of the parts' `paths`, which lie on their `dates`."""
    observed = pd.concat([stage.factors, stage.own], axis=1)
    panels = np.tile(observed.to_numpy(), (len(paths["f1"]), 1, 1))
    for name, drawn in paths.items():
        rows = observed.index.get_indexer(dates[name])
        panels[:, rows, list(observed.columns).index(name)] = drawn
    return stage.components.panel(*np.split(panels, [stage.factors.shape[1]], axis=2))
