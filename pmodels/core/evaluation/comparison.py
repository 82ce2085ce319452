"""Results side by side: an estimate against a posterior, or rival models by their criteria."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, get_args

import pandas as pd

from pmodels.core import plots
from pmodels.core.errors import InputError, check_choice, warn
from pmodels.core.evaluation.entries import Comparable, Entry, names_results, on_common_dates
from pmodels.core.evaluation.ranking import Criterion, rank, uncounted
from pmodels.core.plots import BandedPaths
from pmodels.core.results.base import PosteriorResult
from qml.display import Summarized, Summary
from qml.errors import listed
from qml.inference import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TOO_NARROW = 1.5  # sandwich error over posterior sd
_UNMIXED = 1.2  # R-hat
_MOST_PANELS = 24
_MEANINGS = {
    "lower": "AIC, BIC and TIC are Akaike's, the Bayesian and Takeuchi's information criteria.",
    "higher": "ELPD is the expected log predictive density, by leave-one-out.",
}


class Comparison(Summarized):
    """Named results. Those of one model share a table of parameters, and rivals are ranked."""

    def __init__(
        self, entries: Mapping[str, Entry], criterion: Criterion | None, remarks: Sequence[str] = ()
    ) -> None:
        self._entries, self._remarks = dict(entries), remarks
        first = next(iter(entries.values()))
        self._is_one_model = all(first.shares_model(entry) for entry in entries.values())
        is_ranked = criterion is not None or not self._is_one_model
        self._ranking = rank(entries, criterion) if is_ranked else None
        if is_ranked:
            warn(self._unlike_estimators())

    @property
    def table(self) -> pd.DataFrame:
        """By parameter: each result's estimate, errors and 95% interval.

        An estimate gives `estimate`, `hessian_se`, `sandwich_se`, `qml_lower` and `qml_upper`; a
        posterior gives `posterior_mean`, `posterior_sd`, `posterior_lower` and `posterior_upper`
        (`calibrated_...` if calibrated). `ratio` is the sandwich error over the posterior sd, and
        `too_narrow` flags it above 1.5. Results of one kind are told apart by a first column level.
        """
        frames = {name: entry.columns for name, entry in self._entries.items()}
        kinds = [entry.result.kind for entry in self._entries.values()]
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
        if self._ranking is not None:
            return self._ranking.copy()
        warn(self._unlike_estimators())
        return rank(self._entries, None)

    def summary(self) -> Summary:
        """The ranking of rivals, or the parameters of one model, and every warning.

        Returns
        -------
        Summary
            It prints as text or HTML, and has `to_latex`, `to_markdown` and `to_frame`.
        """
        results = {name: entry.result for name, entry in self._entries.items()}
        warnings = [f"{name}: {w}" for name, x in results.items() for w in x.warnings]
        if self._ranking is not None:
            criterion = self._ranking.columns[0]
            better = "higher" if criterion == "elpd" else "lower"
            remark = f"Ranked by {criterion.upper()}; {better} is better. {_MEANINGS[better]}"
            warnings = [*self._unlike_estimators(), *warnings]
            return Summary(
                "Comparison of models", {}, self._ranking, [remark, *self._remarks], warnings
            )
        table = self.table
        table = table.loc[:, ~table.columns.get_level_values(-1).str.endswith(("lower", "upper"))]
        if "too_narrow" in table:
            table = table.assign(too_narrow=table["too_narrow"].map({True: "yes", False: ""}))
        remarks = []
        posteriors = [x for x in results.values() if isinstance(x, PosteriorResult)]
        if any(x.diagnose().table["r_hat"].max() > _UNMIXED for x in posteriors):
            remarks.append("The chains are far from agreeing, so this comparison means little.")
        elif flagged := self.flagged:
            remarks.append(
                f"The posterior is narrower than the sandwich allows for {', '.join(flagged)}. The "
                "model does not describe the shocks well. Mend it as ppc() advises. Until then the "
                "sandwich errors, or calibrated(), are safer, though those of variances also fail "
                "if volatility clusters."
            )
        elif self._ratios().notna().any(axis=None):
            remarks.append("No ratio of a sandwich error to a posterior sd is above 1.5.")
        if apart := self._apart():
            remarks.append(
                f"The 95% intervals of the estimate and the posterior do not overlap for "
                f"{listed(apart)}. The two weigh the dates differently, or a prior pulls: the mean "
                "may be misspecified, or change over time."
            )
        if any(entry.is_richer for entry in self._entries.values()):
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
        return Summary("Comparison of results", {}, table, remarks, warnings, numbers=self.table)

    def plot(self, *, ax: plots.Target = None, figsize: plots.Size = None) -> Figure:
        """Each result's estimates and 95% intervals, with a panel for each parameter.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on: one for each parameter that has an interval, up to 24. For
            time-varying regressions, one for each coefficient's path, up to 8.
        figsize
            The width and height of a new figure, in inches.

        Returns
        -------
        Figure
            The one that was drawn on.
        """
        if paths := self._coefficient_paths():
            return plots.plot_paths(paths, ax=ax, figsize=figsize)
        rows = {}
        for name, entry in self._entries.items():
            result = entry.result
            if "hessian_se" in entry.columns:
                margin = 1.96 * entry.columns["hessian_se"]
                rows[f"{name}, Hessian"] = (
                    result.params,
                    result.params - margin,
                    result.params + margin,
                )
            label = f"{name}, {result.cov_type}" if isinstance(result, Fit) else name
            rows[label] = result.params, *(ends for _, ends in result.conf_int().items())
        varying = (label for _, low, high in rows.values() for label in low.index[low < high])
        labels = list(dict.fromkeys(varying))[:_MOST_PANELS]
        if not labels:
            raise InputError("These results have no parameter with an interval to plot.")
        figure, axes = plots.grid(len(labels), ax=ax, figsize=figsize, height=0.7 + 0.2 * len(rows))
        handles = {}
        for panel, label in zip(axes, labels, strict=True):
            for i, (name, (centre, low, high)) in enumerate(rows.items()):
                if label in centre:
                    panel.hlines(-i, low[label], high[label], f"C{i % 10}", lw=2)
                    handles[plots.plain(name)] = panel.plot(centre[label], -i, f"C{i % 10}o")[0]
            panel.set(xlabel=plots.plain(label), yticks=[], ylim=(0.3 - len(rows), 0.7))
            panel.locator_params(axis="x", nbins=4)
            panel.spines["left"].set_visible(False)
        if ax is None:
            figure.legend(
                handles.values(),
                handles,
                loc="outside upper center",
                ncols=4,
                title="95% intervals",
            )
        else:  # a legend would cover so small a panel
            axes[0].set_yticks(range(0, -len(rows), -1), map(plots.plain, rows))
        return figure

    def _unlike_estimators(self) -> list[str]:
        if not (names := list(uncounted(self._entries))):
            return []
        return [
            f"Fits in two stages ({listed(names)}) stand beside others. Their criteria here count "
            "the first stage's parameters too, but their likelihood is not maximised over those, "
            "which may hold them back. Fit every model with qml(joint=True) to rank them fairly."
        ]

    def _coefficient_paths(self) -> list[BandedPaths]:
        """Each result's, if all are of one class of model whose coefficients are paths."""
        fitted = [entry.fitted for entry in self._entries.values() if entry.fitted]
        classes = {each.view.specification.model_class for each in fitted}
        if len(fitted) < len(self._entries) or len(classes) > 1:
            return []
        return [each.coefficient_paths(0.95) for each in fitted if each.coefficient_paths]

    def _pairs(self) -> Iterator[tuple[str, Entry, Entry]]:
        """Each posterior, by name, with each estimate of its model."""
        for name, posterior in self._entries.items():
            for fit in self._entries.values():
                if fit.result.kind == "qml" != posterior.result.kind and fit.shares_model(
                    posterior
                ):
                    yield name, posterior, fit

    def _apart(self) -> list[str]:
        """The parameters on which an estimate and a posterior contradict each other."""
        labels = []
        for _, posterior, fit in self._pairs():
            ours, theirs = fit.result.conf_int().align(posterior.result.conf_int(), join="inner")
            is_apart = (ours["lower"] > theirs["upper"]) | (ours["upper"] < theirs["lower"])
            if posterior.is_richer:  # its drifting scale takes over from these
                is_apart &= ~ours.index.isin(["sigma", "nu", "shock", "decay"])
            labels += list(ours.index[is_apart & (ours["lower"] < ours["upper"])])
        return list(dict.fromkeys(labels))

    def _ratios(self, status: str = "") -> pd.DataFrame:
        """Sandwich error over posterior sd, for each posterior whose model has an estimate."""
        ratios = {}
        for name, posterior, fit in self._pairs():
            if fit.fitted and not posterior.is_richer and "sandwich_se" in fit.columns:
                # A first stage is another estimator, so its errors are set apart.
                errors = fit.columns["sandwich_se"].where(fit.fitted.status == status)
                ratios[name] = (errors / posterior.result.std_err).reindex(errors.index)
        return pd.DataFrame(ratios)


@names_results
def compare(
    *results: Comparable | Sequence[Comparable] | Mapping[Any, Comparable],
    criterion: Criterion | None = None,
    **named: Comparable,
) -> Comparison:
    """Set results side by side: an estimate against a posterior, or rival models.

    Results of one model give a table of estimates and errors, which flags where a posterior is
    narrower than the sandwich allows. Rival models are ranked. They must score the same
    observations, so regressions of one series that differ in their lags are fitted again on their
    common dates. For a table of estimates as journals print it, see `table`.

    Parameters
    ----------
    *results, **named
        Results of `qml()`, `sample()` or `calibrated()`: one by one, by keyword, or as one list or
        dict. Keywords and keys become their names.
    criterion
        For estimates "aic", "bic" or, by default, "tic": Takeuchi's information criterion, which
        does not assume that a model is true. For posteriors "elpd", the expected log predictive
        density by leave-one-out.

    Returns
    -------
    Comparison
        With `ranking`, `table`, `flagged`, `plot()`, and the exports of a summary.
    """
    if criterion is not None:
        check_choice("criterion", criterion, get_args(Criterion))
    only = results[0] if len(results) == 1 else None
    if isinstance(only, Mapping):
        results, named = (), {**{str(name): x for name, x in only.items()}, **named}
    elif isinstance(only, list | tuple):
        results = tuple(only)
    if not results and not named:
        raise InputError("compare needs at least one result.")
    given: list[tuple[int | str, object]] = [*enumerate(results), *named.items()]
    aligned, remarks = on_common_dates({key: Entry.of(x) for key, x in given})
    unnamed = [aligned[number] for number in range(len(results))]
    are_rivals = not all(a.shares_model(b) for a, b in pairwise(unnamed))
    entries: dict[str, Entry] = {}
    for number, entry in enumerate(unnamed, start=1):
        name = entry.default_name(are_rivals)
        entries[f"{name} ({number})" if name in entries or name in named else name] = entry
    return Comparison(entries | {name: aligned[name] for name in named}, criterion, remarks)
