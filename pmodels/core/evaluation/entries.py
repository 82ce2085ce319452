"""One result as a comparison sees it."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
import pandas as pd

from pmodels.core.errors import InputError
from pmodels.core.results.base import Result
from pmodels.core.results.fitted import Fitted
from qml.inference import Fit

Comparable: TypeAlias = Result | Fit


@dataclass(frozen=True, eq=False)
class Entry:
    """A result's public members, and what it hands out. That of `qml.fit` hands out nothing."""

    result: Comparable
    fitted: Fitted | None

    @classmethod
    def of(cls, result: object) -> Self:
        """Refuse what is no result."""
        if not isinstance(result, Result | Fit):
            raise InputError(
                f"compare takes the results of qml() and sample(); got {type(result).__name__}."
            )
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
