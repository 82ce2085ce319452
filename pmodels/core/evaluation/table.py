"""Several results in one table, as journals print it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, get_args

import pandas as pd

from pmodels.core.errors import InputError, check_choice, check_count, listed, warn
from pmodels.core.evaluation.entries import Comparable, Entry, names_results
from pmodels.core.evaluation.table_result import FootRow, Layout, Table, Under, doubts
from qml.display import Summarized, Summary

_STARS = (0.10, 0.05, 0.01)
_FOOT: tuple[FootRow, ...] = ("model", "method", "errors", "nobs", "loglik", "aic", "bic", "tic")


@names_results
def table(
    *results: Comparable | Sequence[Comparable] | Mapping[Any, Comparable] | pd.DataFrame,
    names: Sequence[str] | None = None,
    rows: Sequence[str] | Mapping[str, str] | None = None,
    rename: Mapping[str, str] | None = None,
    stars: bool | Sequence[float] = False,
    under: Under = "std_err",
    digits: int | None = None,
    foot: Sequence[FootRow] = _FOOT,
    extra: Mapping[str, Sequence[object]] | None = None,
    notes: bool = True,
    title: str = "Estimates",
    **named: Comparable,
) -> Summarized:
    """A column for each result, with errors under the estimates, as journals print it.

    Parameters
    ----------
    *results, **named
        Results of `qml()`, `sample()`, `calibrated()` or `qml.fit`, of any models: one by one, by
        keyword, or as one list or dict. One DataFrame instead is shown as it is, under `title`.
    names
        The columns' headings. By default the keywords or keys, or else (1), (2) and so on.
    rows
        The parameters to show, in order. "beta" stands for every `beta[...]`. A dict also renames.
    rename
        New names by label. Labels of different models that get one name share a row.
    stars
        True marks p-values below 0.10, 0.05 and 0.01, or give your own levels. Posteriors get
        none, and nor do the parameters in a fit's `positive`, such as scales.
    under
        What stands under an estimate: "std_err", "t", or the 95% "interval".
    digits
        Decimals. By default three, or as many as give the error two digits.
    foot
        The rows at the foot, from "model", "method", "errors", "nobs", "loglik", "aic", "bic",
        "tic" (Takeuchi's information criterion) and "elpd" (a posterior's leave-one-out log score).
    extra
        Rows of your own for the foot, such as `{"Controls": ["no", "yes"]}`.
    notes
        False keeps the results' warnings and remarks out of the table. The warnings are then
        issued as Python warnings.
    title
        The heading, and the caption in LaTeX.

    Returns
    -------
    Summarized
        It prints as text or HTML, and has `to_latex()`, `to_markdown()` and `to_frame()`.

    Examples
    --------
    >>> import pmodels
    >>> y = pmodels.datasets.crude().diff().dropna()
    >>> fits = [pmodels.RobustRegression(y["wti"], y["brent"], lags=p).qml() for p in (0, 1)]
    >>> source = pmodels.table(fits, stars=True).to_latex()
    """
    only = results[0] if len(results) == 1 else None
    if isinstance(only, pd.DataFrame) and not named:
        if names or rows or rename or stars or extra or digits is not None:
            raise InputError(
                "A DataFrame takes only title=. Shape it with pandas, and give digits= to "
                "to_latex() or to_markdown()."
            )
        return _Frame(only.copy(), title)
    check_choice("under", under, get_args(Under))
    check_choice("notes", notes, (True, False))
    for key in (foot := _as_list(foot)):
        check_choice("Each of foot", key, get_args(FootRow))
    entries = _entries(results, named, names)
    if under == "t" and any(entry.result.kind != "qml" for entry in entries.values()):
        raise InputError('A posterior has no t-values. Use under="std_err" or "interval".')
    own = {str(name): _as_list(values) for name, values in (extra or {}).items()}
    if uneven := [name for name, values in own.items() if len(values) != len(entries)]:
        raise InputError(
            f"In extra, {uneven[0]!r} needs {len(entries)} values, one for each result."
        )
    digits = None if digits is None else check_count("digits", digits)
    layout = Layout(_rows(entries, rows, rename), _levels(stars), under, digits, foot, own, notes)
    if not notes:
        warn(doubts(entries))
    return Table(entries, layout, title)


class _Frame(Summarized):
    """Any DataFrame, with a summary's exports."""

    def __init__(self, frame: pd.DataFrame, title: str) -> None:
        self._frame, self._title = frame, title

    def summary(self) -> Summary:
        return Summary(
            self._title, table=self._frame, warnings=self._frame.attrs.get("warnings", ())
        )


def _entries(
    results: Sequence[object], named: Mapping[str, object], names: Sequence[str] | None
) -> dict[str, Entry]:
    only = results[0] if len(results) == 1 else None
    given: list[tuple[object, object]]
    if isinstance(only, Mapping):
        given = list(only.items())
    else:
        results = only if isinstance(only, list | tuple) else results
        given = [(f"({number})", x) for number, x in enumerate(results, start=1)]
    if not (given := [*given, *named.items()]):
        raise InputError("table needs at least one result.")
    headings = [str(x) for x in ([name for name, _ in given] if names is None else _as_list(names))]
    if not len(given) == len(headings) == len(set(headings)):
        raise InputError(f"The {len(given)} results need a different name each; got {headings}.")
    return {name: Entry.of(x, "table") for name, (_, x) in zip(headings, given, strict=True)}


def _rows(
    entries: Mapping[str, Entry],
    rows: Sequence[str] | Mapping[str, str] | None,
    rename: Mapping[str, str] | None,
) -> dict[str, list[str]]:
    """Each row's name, and the labels that it shows."""
    owned = {name: list(entry.result.params.index) for name, entry in entries.items()}
    labels = _merged(owned.values())
    new = {**(rows if isinstance(rows, Mapping) else {}), **(rename or {})}

    def meant(key: str) -> list[str]:
        if found := [key] if key in labels else [x for x in labels if x.startswith(f"{key}[")]:
            return found
        raise InputError(f"No result has the parameter {key!r}. They have: {listed(labels, 60)}.")

    titles = {x: f"{name}{x[len(key) :]}" for key, name in new.items() for x in meant(key)}
    chosen = labels if rows is None else [x for key in _as_list(rows) for x in meant(key)]
    table: dict[str, list[str]] = {}
    for label in dict.fromkeys(chosen):
        table.setdefault(titles.get(label, label), []).append(label)
    for title, shared in table.items():
        if both := [name for name, own in owned.items() if len(set(shared) & set(own)) > 1]:
            raise InputError(
                f"{listed(shared)} cannot share the row {title!r}: {both[0]} has more than one."
            )
    return table


def _merged(orders: Iterable[Sequence[str]]) -> list[str]:
    """Every label. A new one goes before the next of its own result that is there already."""
    merged: list[str] = []
    for order in orders:
        place = len(merged)
        for label in reversed(order):
            if label in merged:
                place = merged.index(label)
            else:
                merged.insert(place, label)
    return merged


def _levels(stars: bool | Sequence[float]) -> list[float]:
    if isinstance(stars, bool):
        return list(_STARS) if stars else []
    levels = _as_list(stars)
    if not all(isinstance(x, float) and 0 < x < 1 for x in levels):
        raise InputError(
            f"stars must be True, False, or levels such as (0.05, 0.01); got {stars!r}."
        )
    return sorted(set(levels), reverse=True)


def _as_list(values: Any) -> list:
    return [values] if isinstance(values, str) or not isinstance(values, Iterable) else list(values)
