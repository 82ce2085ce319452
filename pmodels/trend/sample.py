"""The series of a trend model, and how they anchor, scale and start the trend."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np
import pandas as pd

from pmodels.core.data.frames import (
    require_independent,
    require_rows,
    require_variation,
    with_text_names,
)
from pmodels.core.errors import InputError, check_choice, check_count
from pmodels.core.limits import check_size
from pmodels.core.spec.constraints import Covariance
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import Prior
from pmodels.trend.first_stage import METHODS, FirstStage, FirstStageMethod, first_stage

Identification = Literal["first", "sums"]


@dataclass(frozen=True, eq=False)
class TrendSample:
    """y with the options that both trend models share. They are checked here."""

    labelled: pd.DataFrame
    trends: int
    identification: Identification
    intercept: bool
    drift: bool
    method: FirstStageMethod
    leads_lags: int | None
    burn: int

    def __post_init__(self) -> None:
        y, trends = self.y, self.trends
        if check_size("The number of series", y.shape[1], "series") <= trends:
            raise InputError(
                f"{trends} common trend(s) need at least {trends + 1} series; y has {y.shape[1]}."
            )
        check_choice("first_stage", self.method, METHODS)
        check_choice("identification", self.identification, get_args(Identification))
        check_choice("intercept", self.intercept, (True, False))
        if self.identification == "sums" and trends > 1:
            raise InputError('Several trends need identification="first".')
        if self.leads_lags is not None:
            check_size("leads_lags", self.leads_lags, "lags")
        burn, fewest = check_count("burn", self.burn), y.shape[1] + 15
        require_rows(len(y), burn + fewest, f"{burn} to start the filter, and {fewest} to score")
        require_variation(y)
        require_rows(len(y.dropna()), fewest, "dates on which every series is observed")
        require_independent(y)

    @cached_property
    def y(self) -> pd.DataFrame:
        """The series, with text for any other labels."""
        return with_text_names(self.labelled)

    @cached_property
    def anchors(self) -> np.ndarray:
        """The combinations of y whose loadings are the identity and whose intercepts are zero."""
        y, is_first = self.y.to_numpy(), self.identification == "first"
        return y[:, : self.trends] if is_first else y.mean(axis=1, keepdims=True)

    @cached_property
    def step_sd(self) -> np.ndarray:
        """The size of each series' changes, which sets the scale of priors and starts."""
        changes = [np.diff(column.dropna()) for _, column in self.y.items()]
        return np.array([np.std(x) or np.abs(x).mean() for x in changes])

    def keys(self, series: Iterable[str]) -> list[str]:
        """A key for each series and trend. Trends take the names of the series that anchor them."""
        trends = self.y.columns[: self.trends]
        return [f"{x}, {trend}" if len(trends) > 1 else x for x in series for trend in trends]

    def long_run_blocks(self) -> list[Parameter]:
        """beta, mu and Sigma."""
        rest = self.y.iloc[:, self.trends :]
        spread, centre = np.nanstd(self.anchors, axis=0), np.nanmean(self.anchors, axis=0)
        slopes = 2.5 * np.outer(rest.std(), 1 / spread)
        blocks = [Parameter("beta", Prior("Normal", sigma=slopes.ravel()), self.keys(rest))]
        if self.intercept:
            # Wide enough for any of those slopes, however far the data lie from zero.
            width = np.hypot(2.5 * rest.std(), np.linalg.norm(slopes * centre, axis=1))
            blocks.append(Parameter("mu", Prior("Normal", mu=rest.mean(), sigma=width), list(rest)))
        return [*blocks, Covariance.of("Sigma", list(self.y), self.step_sd)]

    @cached_property
    def loading_labels(self) -> np.ndarray:
        """Laid out as the first stage's coefficients. None marks an intercept that is absent."""
        rest = self.y.columns[self.trends :]
        mu = [f"mu[{x}]" if self.intercept else None for x in rest]
        beta = np.reshape([f"beta[{key}]" for key in self.keys(rest)], (len(rest), -1))
        return np.column_stack([np.array(mu, dtype=object), beta.astype(object)])

    def first_stage(self, fixed: Mapping[str, float]) -> FirstStage:
        """The regression's estimate of the loadings that are not `fixed`."""
        known = [[fixed.get(x, np.nan) if x else 0.0 for x in row] for row in self.loading_labels]
        rest, options = (
            self.y.to_numpy()[:, self.trends :],
            (self.method, self.leads_lags, self.drift),
        )
        return first_stage(rest, self.anchors, np.array(known), *options)

    def describe(self, stage: FirstStage) -> str:
        """The first stage, for a summary."""
        name = METHODS[self.method]
        if self.method == "dols":
            return f"{name}, {stage.leads_lags} leads and lags"
        is_normal = self.method in ("fmols", "fmlad") or self.drift
        return name if is_normal else f"{name} (biased without a drift, and its errors too small)"

    def loading_start(self, stage: FirstStage) -> tuple[Values, np.ndarray, np.ndarray]:
        """The first stage as blocks' values, and as the whole mu (k,) and beta (k, r)."""
        rest = stage.coefficients
        values = {"beta": rest[:, 1:].ravel(), "mu": rest[:, 0]}
        first = np.eye(self.trends, self.trends + 1, 1)
        if self.identification == "sums":
            first = np.array([[0, self.y.shape[1]]]) - rest.sum(axis=0)
        whole = np.vstack([first, rest])
        return values, whole[:, 0], whole[:, 1:]

    def cells_after_burn(self) -> np.ndarray:
        """Marks the observed cells once the filter has started."""
        cells = self.y.notna().to_numpy().copy()
        cells[: self._start_row + self.burn] = False
        return cells

    def start_arrays(self) -> Values:
        """What the likelihood needs to start the trend at the first date that determines it."""
        row = self.y.to_numpy()[self._start_row]
        weights = np.eye(len(row))[~np.isnan(row)]
        is_first = self.identification == "first"
        weights = weights[: self.trends] if is_first else weights.mean(axis=0, keepdims=True)
        return {
            "start_weights": weights,
            "start_values": weights @ np.nan_to_num(row),
            "start_row": np.array(float(self._start_row)),
        }

    @cached_property
    def _start_row(self) -> int:
        return int(np.argmax(self.y.notna().sum(axis=1).to_numpy() >= self.trends))
