"""Results side by side: an estimate against a posterior, or rival models by their criteria."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pmodels.core import plots
from pmodels.core.data.specification import same
from pmodels.core.errors import InputError, check_choice
from qml.display import Summarized, Summary
from qml.errors import listed

CRITERIA = ("aic", "bic", "tic", "elpd")
_TOO_NARROW = 1.5  # sandwich error over posterior sd
_UNMIXED = 1.2  # R-hat
_MOST_PANELS = 24


class Comparison(Summarized):
    """Named results. Those of one model share a table of parameters, and rivals are ranked."""

    def __init__(self, results: Mapping[str, Any], criterion: str | None) -> None:
        self._results = dict(results)
        first = next(iter(results.values()))
        self._is_one_model = all(_same_model(first, result) for result in results.values())
        self._criterion = criterion
        self._ranking = None if self._is_one_model and criterion is None else self._rank()

    @property
    def table(self) -> pd.DataFrame:
        """By parameter: each result's estimate, errors and 95% interval.

        An estimate gives `estimate`, `hessian_se`, `sandwich_se`, `qml_lower` and `qml_upper`; a
        posterior gives `posterior_mean`, `posterior_sd`, `posterior_lower` and `posterior_upper`
        (`calibrated_...` if calibrated). `ratio` is the sandwich error over the posterior sd, and
        `too_narrow` flags it above 1.5. Results of one kind are told apart by a first column level.
        """
        frames = {name: _columns(result) for name, result in self._results.items()}
        kinds = [_kind(result) for result in self._results.values()]
        if len(set(kinds)) < len(kinds) or not self._is_one_model:
            return pd.concat(frames, axis=1)
        table = pd.concat(frames.values(), axis=1)
        if (ratios := self._ratios()).shape[1]:
            table["ratio"] = ratios.max(axis=1)
            table["too_narrow"] = table["ratio"] > _TOO_NARROW
        return table

    @property
    def flagged(self) -> list[str]:
        """The parameters whose posterior is narrower than the sandwich allows."""
        ratios = self._ratios()
        return list(ratios.index[(ratios > _TOO_NARROW).any(axis=1)])

    @property
    def ranking(self) -> pd.DataFrame:
        """The results by their criterion, best first, with each one's distance from the best."""
        return (self._rank() if self._ranking is None else self._ranking).copy()

    def summary(self) -> Summary:
        """The ranking of rivals, or the parameters of one model, and every warning."""
        warnings = [f"{name}: {w}" for name, x in self._results.items() for w in x.warnings]
        if self._ranking is not None:
            criterion = self._ranking.columns[0]
            better = "higher" if criterion == "elpd" else "lower"
            remark = f"Ranked by {criterion.upper()}; {better} is better."
            return Summary("Comparison of models", {}, self._ranking, [remark], warnings)
        table = self.table
        table = table.loc[:, ~table.columns.get_level_values(-1).str.endswith(("lower", "upper"))]
        if "too_narrow" in table:
            table = table.assign(too_narrow=table["too_narrow"].map({True: "yes", False: ""}))
        remarks = []
        posteriors = [x for x in self._results.values() if _kind(x) != "qml"]
        if any(x.diagnose().table["r_hat"].max() > _UNMIXED for x in posteriors):
            remarks.append("The chains are far from agreeing, so this comparison means little.")
        elif flagged := self.flagged:
            remarks.append(
                f"The posterior is narrower than the sandwich allows for {', '.join(flagged)}. The "
                "model's error law does not hold, so trust the sandwich errors or calibrated()."
            )
        elif self._ratios().notna().any(axis=None):
            remarks.append("No ratio of a sandwich error to a posterior sd is above 1.5.")
        if apart := self._apart():
            remarks.append(
                f"The 95% intervals of the estimate and the posterior do not overlap for "
                f"{listed(apart)}. The two weigh the dates differently, or a prior pulls: the mean "
                "may be misspecified, or change over time."
            )
        if any(map(_is_richer, self._results.values())):
            remarks.append(
                "The posterior models the changing scale that the estimate ignores, so it can "
                "rightly be narrower. Its calibrated() is the check on it."
            )
        if (staged := self._ratios("first stage")).notna().any(axis=None):
            remarks.append("A first-stage estimate has its regression's error in both columns.")
            if narrow := list(staged.index[(staged > 2).any(axis=1)]):
                remarks.append(
                    f"That error is over twice the posterior sd of {', '.join(narrow)}. Unless the "
                    "first stage is an inefficient one, the posterior is overconfident there."
                )
        if table.isna().any(axis=None):
            remarks.append("A dash: that result has no such figure, or the two are not comparable.")
        return Summary("Comparison of results", {}, table, remarks, warnings)

    def plot(self) -> Any:
        """A forest plot of each result's 95% intervals, with a panel for each parameter."""
        results = list(self._results.values())
        if hasattr(results[0], "_plot_comparison") and len({type(x.model) for x in results}) == 1:
            return results[0]._plot_comparison(results)
        rows = {}
        for name, result in self._results.items():
            if "hessian_se" in (columns := _columns(result)):
                margin = 1.96 * columns["hessian_se"]
                rows[f"{name}, Hessian"] = (
                    result.params,
                    result.params - margin,
                    result.params + margin,
                )
            label = f"{name}, {result.cov_type}" if _kind(result) == "qml" else name
            rows[label] = result.params, *(ends for _, ends in result.conf_int().items())
        varying = (label for _, low, high in rows.values() for label in low.index[low < high])
        labels = list(dict.fromkeys(varying))[:_MOST_PANELS]
        if not labels:
            raise InputError("These results have no parameter with an interval to plot.")
        figure, axes = plots.grid(len(labels), height=0.7 + 0.2 * len(rows))
        handles = {}
        for ax, label in zip(axes, labels, strict=True):
            for i, (name, (centre, low, high)) in enumerate(rows.items()):
                if label in centre:
                    ax.hlines(-i, low[label], high[label], f"C{i % 10}", lw=2)
                    handles[plots.plain(name)] = ax.plot(centre[label], -i, f"C{i % 10}o")[0]
            ax.set(xlabel=plots.plain(label), yticks=[], ylim=(0.3 - len(rows), 0.7))
            ax.locator_params(axis="x", nbins=4)
            ax.spines["left"].set_visible(False)
        legend = {"loc": "outside upper center", "ncols": 4, "title": "95% intervals"}
        figure.legend(handles.values(), handles, **legend)
        return figure

    def _pairs(self) -> Iterator[tuple[str, Any, Any]]:
        """Each posterior, by name, with each estimate of its model."""
        for name, posterior in self._results.items():
            for fit in self._results.values():
                if _kind(fit) == "qml" != _kind(posterior) and _same_model(fit, posterior):
                    yield name, posterior, fit

    def _apart(self) -> list[str]:
        """The parameters on which an estimate and a posterior contradict each other."""
        labels = []
        for _, posterior, fit in self._pairs():
            ours, theirs = fit.conf_int().align(posterior.conf_int(), join="inner")
            is_apart = (ours["lower"] > theirs["upper"]) | (ours["upper"] < theirs["lower"])
            labels += list(ours.index[is_apart & (ours["lower"] < ours["upper"])])
        return list(dict.fromkeys(labels))

    def _ratios(self, status: str = "") -> pd.DataFrame:
        """Sandwich error over posterior sd, for each posterior whose model has an estimate."""
        ratios = {}
        for name, posterior, fit in self._pairs():
            if not _is_richer(posterior) and "sandwich_se" in (columns := _columns(fit)):
                # A first stage is another estimator, so its errors are set apart.
                errors = columns["sandwich_se"].where(fit._estimate.status == status)
                ratios[name] = (errors / posterior.std_err).reindex(errors.index)
        return pd.DataFrame(ratios)

    def _rank(self) -> pd.DataFrame:
        results = self._results
        are_fits = {_kind(result) == "qml" for result in results.values()}
        criterion = self._criterion or ("tic" if True in are_fits else "elpd")
        if are_fits != {criterion != "elpd"}:
            raise InputError(
                "Rival models are ranked as QML fits (by aic, bic or tic) or as posteriors (by "
                f"elpd). These results cannot all be ranked by {criterion}."
            )
        if lacking := [name for name, x in results.items() if not hasattr(type(x), criterion)]:
            raise InputError(f"{lacking[0]} has no {criterion}, so it cannot be ranked.")
        _check_same_observations(results)
        if criterion != "elpd":
            columns = dict.fromkeys([criterion, "loglik", "aic", "bic", "tic"])
            rows = [{key: getattr(result, key) for key in columns} for result in results.values()]
            table = pd.DataFrame(rows, list(results)).sort_values(criterion, kind="stable")
            return table.assign(difference=table[criterion] - table[criterion].iloc[0])
        terms = pd.DataFrame({name: result._pointwise_elpd for name, result in results.items()})
        behind = terms.rsub(terms[terms.sum().idxmax()], axis=0)
        error = behind.std(ddof=0) * np.sqrt(len(terms))
        table = pd.DataFrame({"elpd": terms.sum(), "difference": behind.sum(), "std_err": error})
        return table.sort_values("elpd", ascending=False, kind="stable")


def compare(*results: Any, criterion: str | None = None, **named: Any) -> Comparison:
    """Set results side by side. Name them by keyword, or with one dict, if you like.

    Results of one model give a table of estimates and errors, which flags where a posterior is
    narrower than the sandwich allows. Rival models are ranked by `criterion`: "aic", "bic" or "tic"
    (the default) for QML fits, and "elpd" for posteriors. They must score the same observations.
    """
    if criterion is not None:
        check_choice("criterion", criterion, CRITERIA)
    only = results[0] if len(results) == 1 else None
    if isinstance(only, Mapping):
        results, named = (), {**{str(name): x for name, x in only.items()}, **named}
    elif isinstance(only, list | tuple):
        results = tuple(only)
    if not results and not named:
        raise InputError("compare needs at least one result.")
    for result in (*results, *named.values()):
        if not hasattr(type(result), "conf_int"):
            raise InputError(
                f"compare takes the results of qml() and sample(); got {type(result).__name__}."
            )
    are_rivals = not all(_same_model(a, b) for a, b in pairwise(results))
    given: dict[str, Any] = {}
    for number, result in enumerate(results, start=1):
        name = {"qml": "QML"}.get(_kind(result), _kind(result))
        if are_rivals and hasattr(result, "model"):
            name = f"{type(result.model).__name__}({', '.join(result.model._changed_options())})"
        given[f"{name} ({number})" if name in given or name in named else name] = result
    return Comparison(given | named, criterion)


def _kind(result: Any) -> str:
    if not getattr(result, "_is_posterior", False):
        return "qml"
    return "calibrated" if "Calibrated" in getattr(result, "_details", {}) else "posterior"


def _is_richer(result: Any) -> bool:
    """Whether a posterior models more than the estimate does, so that their errors may differ."""
    return getattr(result, "_has_richer_likelihood", False)


def _same_model(left: Any, right: Any) -> bool:
    """Priors and the engine aside, since neither changes the likelihood."""
    models: list[Any] = [
        getattr(result, "_fitted", getattr(result, "model", None)) for result in (left, right)
    ]
    if any(model is None for model in models) or type(models[0]) is not type(models[1]):
        return left is right
    aside = {"priors": None, "engine": None}
    return same(*(model._arguments | aside for model in models))


def _columns(result: Any) -> pd.DataFrame:
    kind = _kind(result)
    if kind == "qml":
        columns = {"estimate": result.params}
        available = getattr(getattr(result, "_estimate", None), "covariances", {})
        for cov_type in ("hessian", "sandwich"):
            if cov_type in available:
                columns[f"{cov_type}_se"] = np.sqrt(np.diag(available[cov_type]).clip(0))
        if getattr(result, "cov_type", None) not in ("hessian", "sandwich"):
            columns["std_err"] = result.std_err
    else:
        columns = {f"{kind}_mean": result.params, f"{kind}_sd": result.std_err}
    return pd.DataFrame(columns).join(result.conf_int().add_prefix(f"{kind}_"))


def _check_same_observations(results: Mapping[str, Any]) -> None:
    if not all(hasattr(result, "_fitted") for result in results.values()):
        raise InputError("Only pmodels' own results record their observations, and can be ranked.")
    scored = {name: pd.DataFrame(x._fitted._scored_data()) for name, x in results.items()}
    (first, reference), *others = scored.items()
    for name, frame in others:
        if set(frame.columns) == set(reference.columns):
            frame = frame[reference.columns]
        counts = [getattr(results[key], "nobs", len(scored[key])) for key in (first, name)]
        if counts[0] != counts[1] or not np.array_equal(frame, reference, equal_nan=True):
            raise InputError(
                f"{first} and {name} were scored on different observations ({counts[0]} and "
                f"{counts[1]} dates), so their criteria cannot be compared. Give both the same "
                "data. If their lags differ, drop as many first rows from the one with fewer."
            )
