"""A stepwise choice of a trend model's options, by BIC on the same dates."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypedDict

import numpy as np

from pmodels.core.errors import InputError
from pmodels.core.spec.view import GraphView
from pmodels.trend.johansen import TrendCount
from pmodels.trend.misfit import SHOWN_DRIFT, mean_step
from pmodels.trend.search import Peak, Search
from pmodels.trend.updates import MONOTONE_TAU, OUTER_KNOT

Options = dict[str, Any]
_FIRST: Options = {
    "lags": 1,
    "var": "spread",
    "common_lags": 0,
    "update": "linear",
    "alpha": "precision",
    "drift": False,
    "innovations": "normal",
    "volatility": "constant",
}
_MOST_FULL = 6  # series for which a full VAR is tried
_LIGHT_TAILS, _HEAVY_TAILS = 8, 3  # degrees of freedom


class Row(TypedDict):
    """A line of `model.selection`. Saved files hold these keys."""

    step: str
    change: str
    loglik: float
    parameters: float
    bic: float
    chosen: bool
    reason: str


@dataclass(frozen=True, eq=False)
class _Trial:
    options: Options
    peak: Peak
    row: Row

    @cached_property
    def flaw(self) -> str:
        """Why this fit's trend would mean nothing, however well it predicts."""
        predictor, values = self.peak.predictor, self.peak.values
        if not self.peak.converged:
            return "the optimiser did not converge"
        if predictor.cycle_is_a_trend(values):
            return "its cycle would take the trend's place"
        if self.row["step"] == "update" and not MONOTONE_TAU < values["tau"] < OUTER_KNOT:
            return "its spline would magnify or reverse a large shock"
        return (
            ""
            if predictor.response(values).lyapunov() < 0
            else "its filter does not forget its start"
        )


@dataclass(eq=False)
class Stepwise:
    """Each step tries some changes to the best model so far, and keeps the best of them.

    Attributes
    ----------
    build
        Options -> that model's view.
    pinned
        The user's options, which no step changes.
    """

    build: Callable[[Options], GraphView]
    pinned: Mapping[str, Any]
    max_lags: int
    rows: list[Row] = field(default_factory=list)

    def run(self) -> Options:
        """The options of the best model."""
        first = _FIRST | ({"alpha": "series"} if self.pinned.get("trends", 1) != 1 else {})
        fewest = max(min(self.max_lags, 1), self.pinned.get("common_lags") or 0)
        first = self._settled(first | {"lags": fewest})
        view = self.build(first)
        # Without a drift, a cycle that runs away would mimic it, and mislead every later step.
        if (
            "drift" not in self.pinned
            and (mean_step(view.y.dropna().to_numpy()) > SHOWN_DRIFT).any()
        ):
            view = self.build(first := first | {"drift": True})
        self._tried = [first]
        # Every model scores these dates, and scores the same cells on them.
        self._dates = self.build(self._strictest(first)).problem.data["rows"]
        self._best = self._fit("start", "", first, view, None)
        shown = ["lags", "var", "common_lags", *(["drift"] if first["drift"] else [])]
        suited = "drifting series" if first["drift"] else "most prices"
        self._best.row["change"] = _spelt({k: first[k] for k in shown})
        self._best.row["reason"] = self._best.flaw or f"the simplest that suits {suited}"

        # The law comes first, since under the wrong one a few dates would decide the rest.
        self._step("law", [{"innovations": "student_t"}])
        if self._step("volatility", [{"volatility": "garch"}]) and self._has_light_tails():
            self._step("law", [{"innovations": "normal"}])
        full = [{"var": "full"}] * (view.y.shape[1] <= _MOST_FULL)
        self._step("cycle", [{"lags": 0}, {"common_lags": None}, {"var": "scalar"}, *full])
        if self._best.options["lags"] and self._best.options["common_lags"] != 0:
            self._step("cycle", [{"var": "diagonal"}])
        while 0 < (lags := self._best.options["lags"]) < self.max_lags:
            if not self._step("lags", [{"lags": lags + 1}]):
                break
        if self._best.options["var"] == "spread":  # its common root may have stood in for a lag
            self._step("cycle", [{"common_lags": 0}])
        self._step("update", [{"update": "spline"}])
        if self._step("weights", [{"alpha": "series"}]) and self._best.options["var"] == "spread":
            self._step("cycle", [{"common_lags": 0}, {"var": "scalar"}])
        self._step("drift", [{"drift": True}])
        # Dynamics that the first model missed may have passed for volatility, or for tails.
        if any(self._best.options[name] != first[name] for name in ("var", "alpha")):
            self._step("volatility", [{"volatility": "constant"}])
            self._step("law", [{"innovations": "normal"}])
        self._best.row["chosen"] = True
        return self._best.options

    def _has_light_tails(self) -> bool:
        """Whether the volatility may explain all that the Student-t law did."""
        return bool(self._best.peak.values.get("nu", 0) > _LIGHT_TAILS)

    def _settled(self, options: Options) -> Options:
        """With the user's options, and none that the others make void."""
        options = {**options, **self.pinned}
        if not options["lags"] and "var" not in self.pinned:
            options["var"] = "scalar"
        if (options["var"] != "spread" or not options["lags"]) and "common_lags" not in self.pinned:
            options["common_lags"] = None
        return options

    def _strictest(self, options: Options) -> Options:
        return self._settled(options | {"var": "spread", "lags": max(options["lags"], 1)})

    def _step(self, step: str, changes: Iterable[Options]) -> bool:
        """Whether the step found a better model."""
        before, trials = self._best, []
        for change in changes:
            if (options := self._settled(before.options | change)) in self._tried:
                continue
            self._tried.append(options)
            words = _spelt({k: options[k] for k in change if options[k] != before.options[k]})
            try:
                trials.append(self._fit(step, words, options, self.build(options), before.peak))
            except InputError as error:
                self.rows.append(_note(step, words, f"not fitted: {error}"))
        ranked = sorted([before, *trials], key=lambda trial: trial.row["bic"])
        self._best = next((trial for trial in ranked if not trial.flaw), ranked[0])
        for trial in trials:
            if trial is not self._best:
                gap = trial.row["bic"] - self._best.row["bic"]
                trial.row["reason"] = trial.flaw if gap < 0 else f"BIC is {gap:.1f} higher"
            elif before.row["bic"] < trial.row["bic"]:
                trial.row["reason"] = "taken: it mends the earlier model's flaw"
            else:
                trial.row["reason"] = (
                    f"taken: BIC falls by {before.row['bic'] - trial.row['bic']:.1f}"
                )
        return self._best is not before

    def _fit(
        self, step: str, change: str, options: Options, view: GraphView, before: Peak | None
    ) -> _Trial:
        problem = view.problem
        starts = [before.within(view)] if before else []
        # As nu nears 2, Sigma and alpha grow without bound, and the search would stay there.
        is_remote = before is not None and before.values.get("nu", np.inf) < _HEAVY_TAILS
        starts += problem.starts() if step in ("start", "cycle") or is_remote else []
        peak = Search(view).best(starts)
        loglik, dates = peak.loglik, np.isin(problem.data["rows"], self._dates)
        if not dates.all():
            loglik = float(problem.terms(peak.values)[dates].sum())
        count = len(problem.table.labels) - len(problem.table.fixed)
        row = _note(step, change, "")
        row |= {"loglik": loglik, "parameters": count}
        row["bic"] = float(count * np.log(dates.sum()) - 2 * loglik)
        self.rows.append(row)
        return _Trial(options, peak, row)


def trends_row(test: Callable[[], TrendCount], trends: int) -> Row:
    """The test for the number of trends, beside the number that the model has."""
    try:
        count = test().trends
    except InputError as error:
        return _note("trends", "", f"not tested: {error}")
    verdict = "as the model has" if count == trends else f"but the model has {trends}"
    return _note("trends", "", f"Johansen's test finds {count}, {verdict}")


def _note(step: str, change: str, reason: str) -> Row:
    """A row with no figures."""
    return Row(
        step=step,
        change=change,
        loglik=np.nan,
        parameters=np.nan,
        bic=np.nan,
        chosen=False,
        reason=reason,
    )


def _spelt(options: Options) -> str:
    return ", ".join(f"{name}={value!r}".replace("'", '"') for name, value in options.items())
