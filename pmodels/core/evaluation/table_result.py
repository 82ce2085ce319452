"""The cells, the foot and the notes of a table of several results."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from pmodels.core.errors import InputError, listed
from pmodels.core.evaluation.entries import Entry
from pmodels.core.evaluation.ranking import check_same_observations
from pmodels.core.results.base import PosteriorResult
from qml.cells import cell_text, decimals_for, written
from qml.display import Summarized, Summary
from qml.inference import Fit

Under = Literal["std_err", "t", "interval"]
FootRow = Literal["model", "method", "errors", "nobs", "loglik", "aic", "bic", "tic", "elpd"]

_METHODS = {"qml": "QML", "posterior": "posterior", "calibrated": "calibrated"}
_UNDER = {
    "std_err": "Standard errors are in parentheses.",
    "t": "t-values are in parentheses.",
    "interval": "95% intervals are in brackets.",
}
_TERMS = {
    "QML": "quasi-maximum likelihood",
    "calibrated": "a posterior that is stretched to the sandwich covariance",
    "hac": "errors that allow for heteroskedasticity and autocorrelation",
    "opg": "errors from the outer product of the scores",
    "AIC": "Akaike's information criterion",
    "BIC": "the Bayesian information criterion",
    "TIC": "Takeuchi's information criterion",
    "ELPD": "the expected log predictive density, by leave-one-out",
}
_CRITERIA = ("Log-likelihood", "AIC", "BIC", "TIC", "ELPD")


@dataclass(frozen=True)
class Layout:
    """The checked options of `table`. `rows` has the labels that each row shows."""

    rows: Mapping[str, Sequence[str]]
    stars: Sequence[float]
    under: Under
    digits: int | None
    foot: Sequence[FootRow]
    extra: Mapping[str, Sequence[object]]
    notes: bool


class Table(Summarized):
    """What `table` returns.

    Its `to_frame()` has a column for each result. Each parameter has the rows "estimate" and
    "std_err", with "t", "lower" and "upper" or "p_value" where those are shown. The foot's numbers
    follow.
    """

    def __init__(self, entries: Mapping[str, Entry], layout: Layout, title: str) -> None:
        self._entries, self._layout, self._title = dict(entries), layout, title
        self._columns = {name: _figures(x, layout.rows) for name, x in entries.items()}

    def summary(self) -> Summary:
        """The table as it prints.

        Returns
        -------
        Summary
            Its `table` has the cells as text.
        """
        return self._rounded(None)

    def _rounded(self, digits: int | None) -> Summary:
        layout, foot = self._layout, self._foot
        digits = layout.digits if digits is None else digits
        cells = {
            name: [x for _, row in figures.iterrows() for x in _pair(row, layout, digits)]
            + [_foot_cell(value, key) for key, value in foot[name].items()]
            for name, figures in self._columns.items()
        }
        table = pd.DataFrame(cells, [x for row in layout.rows for x in (row, "")] + [*foot.index])
        remarks = [*self._legend(), *(self._remarks() if layout.notes else ())]
        warnings = doubts(self._entries) if layout.notes else []
        return Summary(
            self._title, {}, table, remarks, warnings, numbers=self._numbers(), foot=len(foot)
        )

    def _numbers(self) -> pd.DataFrame:
        layout = self._layout
        added = {"std_err": [], "t": ["t"], "interval": ["lower", "upper"]}[layout.under]
        keys = ["estimate", "std_err", *added, *["p_value"] * bool(layout.stars)]
        rows = [(row, key) for row in layout.rows for key in keys]
        numbers = [name for name in ("Observations", *_CRITERIA) if name in self._foot.index]
        foot = self._foot.loc[numbers].apply(pd.to_numeric, errors="coerce")
        return pd.DataFrame(
            {
                name: [*figures[keys].to_numpy().ravel(), *foot[name]]
                for name, figures in self._columns.items()
            },
            pd.MultiIndex.from_arrays(
                [[x for x, _ in rows] + numbers, [x for _, x in rows] + [""] * len(numbers)]
            ),
            dtype=float,
        )

    @cached_property
    def _foot(self) -> pd.DataFrame:
        """None marks what a result lacks. A row that all lack is left out."""
        rows: dict[str, list[object]] = {}
        for key in (key for key in self._layout.foot if key != "model" or not self._one_model):
            found = [_foot_entries(key, x, self._facts[name]) for name, x in self._entries.items()]
            rows |= {name: [each[name] for each in found] for name in found[0]}
        rows = {name: x for name, x in rows.items() if any(value is not None for value in x)}
        rows = {name: list(x) for name, x in self._layout.extra.items()} | rows
        return pd.DataFrame(list(rows.values()), list(rows), list(self._entries), dtype=object)

    @property
    def _one_model(self) -> str:
        """The class that all share, if any. A note names it, so that the columns stay narrow."""
        first, *others = dict.fromkeys(map(_model_name, self._entries.values()))
        return "" if others else first

    @cached_property
    def _facts(self) -> dict[str, Mapping[str, object]]:
        return {name: entry.result.summary().facts for name, entry in self._entries.items()}

    def _legend(self) -> Iterator[str]:
        layout, words = self._layout, [_UNDER[self._layout.under]]
        if "model" in layout.foot and self._one_model:
            words.insert(0, f"Model: {self._one_model}.")
        if posteriors := [name for name, x in self._entries.items() if x.result.kind != "qml"]:
            spread = "standard deviations" if layout.under == "std_err" else "credible intervals"
            lacking = ", and no stars" * bool(layout.stars)
            words.append(f"For {listed(posteriors)}: posterior means and {spread}{lacking}.")
        if layout.stars:
            levels = (f"{'*' * i} p < {x:g}" for i, x in enumerate(layout.stars, start=1))
            words.append(f"{', '.join(levels)}.")
            unstarred = (row for x in self._columns.values() for row in x.index[x["positive"]])
            if rows := list(dict.fromkeys(unstarred)):
                words.append(f"No stars for what must be positive: {listed(rows)}.")
        yield " ".join(words)
        shown = {*self._foot.index, *map(str, self._foot.to_numpy().ravel())}
        if terms := [f"{term}: {meaning}." for term, meaning in _TERMS.items() if term in shown]:
            yield " ".join(terms)
        if set(_CRITERIA) & shown and not self._score_alike():
            yield (
                "The columns score different observations, so their likelihoods and criteria "
                "cannot be compared."
            )

    def _score_alike(self) -> bool:
        criteria = self._foot[self._foot.index.isin(_CRITERIA)]
        scored = {name: x for name, x in self._entries.items() if criteria[name].notna().any()}
        nobs = {name: x.result.nobs for name, x in scored.items() if isinstance(x.result, Fit)}
        try:
            if fitted := {name: x.fitted for name, x in scored.items() if x.fitted}:
                check_same_observations(fitted, nobs)
        except InputError:
            return False
        return len(set(nobs.values())) < 2

    def _remarks(self) -> list[str]:
        def remarks(name: str, entry: Entry) -> Iterator[str]:
            if isinstance(entry.result, Fit):
                yield from entry.result.remarks
            for key in ("Caution", "Conditional on"):
                if key in self._facts[name]:
                    yield f"{key}{':' * (key == 'Caution')} {self._facts[name][key]}."
            if entry.fitted and entry.fitted.coefficient_paths:
                yield "The coefficients vary over time. These are their values at the last date."
            status = entry.fitted.status if entry.fitted else None
            if status is not None and (first := list(status.index[status == "first stage"])):
                yield f"A first stage gave {listed(first)}, which the criteria do not count."

        return _by_column(self._entries, remarks)


def doubts(entries: Mapping[str, Entry]) -> list[str]:
    """Every warning of the results, after the names of those that give it."""
    return _by_column(entries, lambda _, entry: entry.result.warnings)


def _by_column(
    entries: Mapping[str, Entry], sentences: Callable[[str, Entry], Iterable[str]]
) -> list[str]:
    owners: dict[str, list[str]] = {}
    for name, entry in entries.items():
        for sentence in dict.fromkeys(sentences(name, entry)):
            owners.setdefault(sentence, []).append(name)
    return [f"{', '.join(names)}: {sentence}" for sentence, names in owners.items()]


def _figures(entry: Entry, rows: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    """One result's numbers by row. `status` says why an estimate has no error."""
    result = entry.result
    figures = result.conf_int().assign(estimate=result.params, std_err=result.std_err)
    figures = figures.assign(t=np.nan, p_value=np.nan, positive=False, status="")
    if isinstance(result, Fit):
        figures = figures.assign(t=result.tvalues, p_value=result.pvalues)
        figures["positive"] = figures.index.isin(result.positive) & figures["t"].notna()
        figures.loc[figures["std_err"].isna(), "status"] = "no error"
        figures.loc[result.boundary, "status"] = "boundary"
        figures.loc[result.unidentified, "status"] = "unidentified"
    figures.loc[(figures["std_err"] == 0) & (figures["status"] == ""), "status"] = "fixed"
    figures.loc[figures["status"] != "", ["std_err", "lower", "upper"]] = np.nan
    labels = [next((x for x in own if x in figures.index), own[0]) for own in rows.values()]
    figures = figures.reindex(labels).set_axis(list(rows))
    return figures.assign(positive=figures["positive"].eq(True))


def _pair(row: pd.Series, layout: Layout, digits: int | None) -> tuple[str, str]:
    """An estimate and what stands under it, with the same decimals."""
    if not isinstance(row["status"], str):  # the result has no such parameter
        return "", ""
    yardstick = row["estimate"] if row["status"] else row["std_err"]
    asked = (3 if yardstick < 100 else 1) if digits is None else digits
    decimals = decimals_for(yardstick, asked, 2 if digits is None else 1)
    estimate, error, lower, upper = (
        written(row[key], decimals, asked) for key in ("estimate", "std_err", "lower", "upper")
    )
    if row["status"]:
        return estimate, f"({row['status']})"
    stars = "" if row["positive"] else "*" * sum(row["p_value"] < x for x in layout.stars)
    under = {"std_err": f"({error})", "t": f"({written(row['t'], 2)})"}
    return estimate + stars, under.get(layout.under, f"[{lower}, {upper}]")


def _foot_entries(key: FootRow, entry: Entry, facts: Mapping[str, object]) -> dict[str, object]:
    result = entry.result
    fit = result if isinstance(result, Fit) else None
    match key:
        case "model":
            return {"Model": _model_name(entry)}
        case "method":
            return {"Method": _METHODS[result.kind]}
        case "errors":
            details = {name: facts.get(name) for name in ("HAC lags", "Independent units")}
            return {"Errors": fit.cov_type if fit else None, **details}
        case "nobs":
            return {"Observations": facts.get("Observations")}
        case "elpd":
            return {"ELPD": result.elpd if isinstance(result, PosteriorResult) else None}
        case _:
            name = "Log-likelihood" if key == "loglik" else key.upper()
            return {name: getattr(fit, key) if fit else None}


def _model_name(entry: Entry) -> str:
    return entry.fitted.view.specification.name if entry.fitted else "pm.Model"


def _foot_cell(value: object, name: object) -> str:
    if name in _CRITERIA and isinstance(value, float):
        return written(value, 2)
    return "" if value is None else cell_text(value)
