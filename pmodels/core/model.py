"""The base of every model: immutable, defined by its arguments, and generic in its two results."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Generic, Self, cast

import pandas as pd
from typing_extensions import TypeVar

from pmodels.core.data.frames import Data, Dated, with_text_names
from pmodels.core.data.regressors import rebuilding
from pmodels.core.data.specification import Specification
from pmodels.core.limits import check_size
from pmodels.core.results.base import PosteriorResult, Result
from pmodels.core.results.prior_predictive import PriorPredictive
from pmodels.core.results.record import Record
from qml.familiar import Familiar
from qml.types import ByLabel, CovType, Seed

if TYPE_CHECKING:
    import pymc as pm

FitT = TypeVar("FitT", bound=Result, covariant=True, default=Result)
PosteriorT = TypeVar("PosteriorT", bound=PosteriorResult, covariant=True, default=PosteriorResult)


class Model(Familiar, Generic[FitT, PosteriorT]):
    """A model with its data. It gives a quasi-maximum likelihood fit, a posterior, and draws."""

    _dated: ClassVar[tuple[str, ...]] = ("y",)
    """The arguments with a row for each date, the response first."""
    _unsaved: ClassVar[Mapping[str, object]] = {}
    """The value of each option in the saved files that predate it, if that is not its default."""

    def __init__(self, **arguments: object) -> None:
        """A subclass passes all of its own arguments by name, once it has checked them."""
        self._specification = Specification(type(self), arguments, self._dated)

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"Models are immutable. Build a new one to change {name!r}.")
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Callable[..., Self], tuple[Specification]]:
        return self._rebuilt, (self._specification,)

    def __repr__(self) -> str:
        return repr(self._specification)

    @property
    def y(self) -> Dated:
        """A copy of the modelled data."""
        return self._specification.y.copy()

    @property
    @abstractmethod
    def priors(self) -> pd.DataFrame:
        """The priors, under the names by which `priors=` overrides them."""

    @property
    @abstractmethod
    def pymc_model(self) -> pm.Model:
        """The `pm.Model`."""

    @abstractmethod
    def qml(
        self,
        *,
        start: ByLabel | None = None,
        cov_type: CovType = "sandwich",
        hac_lags: int | None = None,
        maxiter: int = 1000,
    ) -> FitT:
        """The quasi-maximum likelihood estimate.

        Parameters
        ----------
        start
            Values by label, for one more start beside those that come from the data.
        cov_type
            "sandwich", "hessian", "opg" (outer product) or "hac" (robust to autocorrelation).
        hac_lags
            The lags of "hac". By default they follow from the size of the sample.
        maxiter
            The most iterations for each start.

        Returns
        -------
        Result
            The fit, with its `params`, `std_err` and `summary()`.
        """

    @abstractmethod
    def sample(self, draws: int = 1000, *, seed: Seed = None, progress: bool = True) -> PosteriorT:
        """Draw from the posterior.

        Parameters
        ----------
        draws
            The number for each chain.
        seed
            A number or a NumPy Generator, to repeat the draws.
        progress
            Whether to show progress.

        Returns
        -------
        PosteriorResult
        """

    @abstractmethod
    def prior_predictive(self, draws: int = 200, *, seed: Seed = None) -> PriorPredictive:
        """Parameters from the prior, and for each a series like the data.

        Parameters
        ----------
        draws
            How many.
        seed
            A number or a NumPy Generator, to repeat the draws.

        Returns
        -------
        PriorPredictive
        """

    @abstractmethod
    def simulate(self, params: ByLabel, n: int | None = None, *, seed: Seed = None) -> Dated:
        """Draw a series from the model.

        Parameters
        ----------
        params
            Values by label, such as a fit's `params`.
        n
            The number of dates. By default, the sample's.
        seed
            A number or a NumPy Generator, to repeat the draws.

        Returns
        -------
        Series or DataFrame
        """

    @abstractmethod
    def _restore(self, record: Record, applied: Self | None) -> FitT | PosteriorT:
        """The result of this model that `record` describes."""

    @classmethod
    def _rebuilt(cls, saved: Specification) -> Self:
        """The model that `saved` describes, with its formula."""
        with rebuilding():
            model = cls(**{**cls._unsaved, **saved.arguments})
        model._specification = replace(model._specification, formula=saved.formula)
        return model

    @cached_property
    def _y(self) -> Dated:
        """The data, with text for any other labels."""
        return with_text_names(self._specification.y)

    def _simulated_rows(self, n: int | None) -> int:
        return len(self._y) if n is None else check_size("n", n, "rows", 1)

    def _extended(self, y: Data, regressors: Mapping[str, object]) -> Self:
        """The same model with new rows joined on."""
        kept = replace(self._specification, arguments=self._kept_arguments())
        return self._rebuilt(kept.extended(y, regressors))

    def _kept_arguments(self) -> Mapping[str, object]:
        """What a longer model of the same fit is built with."""
        return self._specification.arguments


def restore(record: Record) -> Result:
    """The result that `record` describes, with its models built anew."""
    build = cast(type[Model], record.fitted.model_class)._rebuilt
    return build(record.fitted)._restore(record, build(record.applied) if record.applied else None)
