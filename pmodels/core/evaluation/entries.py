"""One result as a comparison sees it."""

import functools
import inspect
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ParamSpec, Self, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from pmodels.core.errors import EstimationWarning, InputError
from pmodels.core.results.base import Result
from pmodels.core.results.fit import QMLResult
from pmodels.core.results.fitted import Fitted
from qml.familiar import familiar
from qml.inference import Fit

Comparable: TypeAlias = Result | Fit
Key = TypeVar("Key")
_P = ParamSpec("_P")
_R = TypeVar("_R")
_OPTION_VALUES = str | int | float | list | tuple | dict | pd.Series | pd.DataFrame


def names_results(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """`familiar`, for a function whose other keywords name results. Plain values are options."""

    def options(**given: object) -> dict[str, object]:
        return given

    own = [x for x in inspect.signature(function).parameters.values() if x.kind is x.KEYWORD_ONLY]
    vars(options)["__signature__"] = inspect.Signature(own)
    options.__qualname__ = function.__qualname__
    translate = familiar(options)

    @functools.wraps(function)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        plain = [key for key, x in kwargs.items() if isinstance(x, _OPTION_VALUES)]
        kwargs.update(translate(**{key: kwargs.pop(key) for key in plain}))
        return function(*args, **kwargs)

    return call


@dataclass(frozen=True, eq=False)
class Entry:
    """A result's public members, and what it hands out. That of `qml.fit` hands out nothing."""

    result: Comparable
    fitted: Fitted | None

    @classmethod
    def of(cls, result: object, caller: str = "compare") -> Self:
        """Refuse what is no result."""
        if not isinstance(result, Result | Fit):
            kind = type(result).__name__
            hint = " Two backtests are compared by a.diebold_mariano(b)." * (kind == "Backtest")
            raise InputError(f"{caller} takes the results of qml() and sample(); got {kind}.{hint}")
        return cls(result, result._as_fitted() if isinstance(result, Result) else None)

    @property
    def is_richer(self) -> bool:
        """As in `Fitted`."""
        return self.fitted is not None and self.fitted.is_richer

    def shares_model(self, other: "Entry") -> bool:
        """Priors and the engine aside, since neither changes the likelihood."""
        if self.fitted is None or other.fitted is None:
            return self.result is other.result
        return self.fitted.view.specification.has_likelihood_of(other.fitted.view.specification)

    def default_name(self, among_rivals: bool) -> str:
        """Its model with the options that were changed, or else its kind."""
        if among_rivals and self.fitted is not None:
            specification = self.fitted.view.specification
            return f"{specification.name}({', '.join(specification.changed_options())})"
        return "QML" if self.result.kind == "qml" else self.result.kind

    @cached_property
    def columns(self) -> pd.DataFrame:
        """Its part of the table of parameters."""
        result, kind = self.result, self.result.kind
        if isinstance(result, Fit):
            columns = {"estimate": result.params}
            for cov_type in ("hessian", "sandwich"):
                with suppress(InputError):  # not every estimator has both
                    variances = np.diag(result.covariance(cov_type))
                    columns[f"{cov_type}_se"] = np.sqrt(variances.clip(0))
            if result.cov_type not in ("hessian", "sandwich"):
                columns["std_err"] = result.std_err
        else:
            columns = {f"{kind}_mean": result.params, f"{kind}_sd": result.std_err}
        return pd.DataFrame(columns).join(result.conf_int().add_prefix(f"{kind}_"))


def on_common_dates(entries: Mapping[Key, Entry]) -> tuple[dict[Key, Entry], list[str]]:
    """QML fits of one series whose lags cost them different first dates, refitted to score alike.

    Any other results are returned as they are. The remarks say what was done.
    """
    fitted = {
        key: x.fitted for key, x in entries.items() if x.fitted and isinstance(x.result, QMLResult)
    }
    models = [each.view.specification for each in fitted.values()]
    if len(fitted) < len(entries) or not all(
        {"burn", "lags"} <= set(model.arguments)
        and model.y.ndim == 1
        and model.y.equals(models[0].y)
        and model.arguments["burn"] == models[0].arguments["burn"]
        for model in models
    ):
        return dict(entries), []
    firsts = {key: x.view.y.index.get_loc(x.observations().index[0]) for key, x in fitted.items()}
    burn, aligned = int(max(firsts.values())), dict(entries)
    if burn == min(firsts.values()):
        return aligned, []
    for key in (key for key, first in firsts.items() if first < burn):
        fit = cast(QMLResult, entries[key].result)
        record = fit._record()
        with warnings.catch_warnings(action="ignore", category=EstimationWarning):  # it keeps them
            model: Any = record.fitted.build(burn=burn)
            aligned[key] = Entry.of(model.qml(**record.estimator, cov_type=fit.cov_type))
    return aligned, [
        f"Fits that began earlier were made again without the first {burn} date(s), so that all "
        "score the same ones."
    ]
