"""The base of every model. A family supplies a parameter table, a likelihood and a simulator."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from pmodels.core.data.dates import skipped_dates, span
from pmodels.core.data.specification import Specified
from pmodels.core.errors import InputError, check_choice, check_keywords
from pmodels.core.inference.estimation import maximize_likelihood
from pmodels.core.inference.sampling import Chains, Settings, sample_posterior
from pmodels.core.limits import check_size
from pmodels.core.numerics.one_step import OneStep
from pmodels.core.results.base import QMLResult
from pmodels.core.results.posterior import Posterior
from pmodels.core.results.prior_predictive import PriorPredictive, draw_from_prior
from pmodels.core.spec.likelihood import Likelihood
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import as_prior
from pmodels.core.spec.table import ParameterTable
from qml.inference import Estimate

if TYPE_CHECKING:
    from pmodels.core.spec.graph import Graph

ENGINES = ("op", "scan")


class Model(Specified):
    """One PyMC graph, which gives a QML estimate, a posterior, predictive draws and forecasts."""

    _qml_class: ClassVar[type[QMLResult]] = QMLResult
    _posterior_class: ClassVar[type[Posterior]] = Posterior
    _integrated: ClassVar[bool] = False
    """Whether y has a unit root, so that free-running checks look at its differences."""
    _predicts_one_step: ClassVar[bool] = True
    """Whether `_one_step` gives prediction errors, and not shocks that use later data."""

    def __init__(
        self,
        *,
        priors: Mapping[str, Any] | None = None,
        fixed: Mapping[str, Any] | None = None,
        **arguments: Any,
    ) -> None:
        """Called last in a subclass's constructor, with all of its checked arguments by name."""
        check_choice("engine", arguments.get("engine", "op"), ENGINES)
        if not isinstance(priors or {}, Mapping):
            raise InputError(f"priors must map names to priors; got {type(priors).__name__}.")
        self._arguments = arguments
        priors = {name: as_prior(name, prior) for name, prior in (priors or {}).items()}
        self._table = ParameterTable(self._blocks(), priors, fixed)
        arguments.update(priors=priors, fixed=self._table.fixed)

    @property
    def priors(self) -> pd.DataFrame:
        """The priors, under the names by which `priors=` overrides them."""
        return self._table.describe()

    @cached_property
    def pymc_model(self) -> Any:
        """The `pm.Model`. Its observed variable "y" holds the dates that the likelihood scores."""
        from qml.compat import pymc as pm

        with pm.Model(model=None) as model:
            self.likelihood()
        return model

    def likelihood(self, name: str = "y", /, **parameters: Any) -> Any:
        """Add this model to the `pm.Model` that is open, and return its observed variable.

        `parameters` are your own variables, by name: a scalar, or a vector with one element for
        each label of that name. Those that you leave out get this model's priors.
        """
        from pmodels.core.spec.graph import add_to_model

        valid = [block.name for block in self._table.blocks if block.labels]
        if unknown := [key for key in parameters if key not in valid]:
            raise InputError(f"Unknown parameter {unknown[0]!r}. Valid names: {', '.join(valid)}.")
        parts = self._likelihood(), self._table, self._data
        return add_to_model(name, *parts, self._replicate, parameters)

    def qml(
        self,
        *,
        start: Mapping[str, Any] | None = None,
        cov_type: str = "sandwich",
        hac_lags: int | None = None,
        maxiter: int = 1000,
    ) -> Any:
        """The quasi-maximum likelihood estimate. Priors play no part in it.

        Parameters
        ----------
        start
            Values by label, for one more start beside those that come from the data.
        cov_type
            "sandwich", "hessian", "opg" (outer product) or "hac" (Bartlett, `hac_lags` lags).
        maxiter
            The most iterations for each start.
        """
        options = {"cov_type": cov_type, "hac_lags": hac_lags, "maxiter": maxiter}
        return self._qml_class._finish(self, self._estimate(start=start, **options))

    def sample(
        self,
        draws: int = 1000,
        *,
        chains: int = 4,
        seed: Any = None,
        tune: int = 500,
        target_accept: float = 0.85,
        cores: int | None = None,
        sampler: str = "nutpie",
        backend: str = "auto",
        progress: bool = True,
    ) -> Any:
        """Draw from the posterior by NUTS. If it is interrupted, the draws so far are kept.

        Parameters
        ----------
        draws, tune
            For each chain.
        sampler
            "nutpie", or "pymc" for PyMC's own NUTS.
        backend
            "numba" compiles for some seconds and then runs fastest; "numpy" starts at once.
            "auto" compiles unless the run is short.
        """
        settings = Settings.checked(
            draws, chains, tune, target_accept, cores, sampler, backend, progress
        )
        check_size("draws x parameters", draws * chains * len(self._table.labels), "cells")
        return self._posterior_class._finish(
            self, self._sample(settings, np.random.default_rng(seed))
        )

    def prior_predictive(self, draws: int = 200, *, seed: Any = None) -> PriorPredictive:
        """Parameters from the prior, and for each a series like the data."""
        check_size("draws x data", check_size("draws", draws, "draws", 1) * self._y.size, "cells")
        return draw_from_prior(self, draws, np.random.default_rng(seed))

    def simulate(
        self, params: Mapping[str, Any], n: int | None = None, *, seed: Any = None, **options: Any
    ) -> Any:
        """`n` dates (by default, the sample's) from the model with `params`, given by label."""
        check_keywords("simulate", self._simulate, options)
        n = len(self._y) if n is None else check_size("n", n, "rows", 1)
        values = self._table.values(self._table.by_label(params, "params"))
        if problem := self._table.violation(values):
            raise InputError(f"In params, {problem}.")
        path = self._simulate(values, n, np.random.default_rng(seed), **options)
        return self._like_y(path, span(self._y.index, n))

    # What a family must supply.

    def _blocks(self) -> list[Parameter]:
        """The parameter table, with priors scaled to the data."""
        raise NotImplementedError

    def _likelihood(self) -> Likelihood:
        """The structure of the graph."""
        raise NotImplementedError

    def _starts(self) -> list[Values]:
        """Starting values from the data. Fixed values override them."""
        raise NotImplementedError

    def _one_step(self, values: Values) -> OneStep:
        """The residuals at these parameters, and their law."""
        raise NotImplementedError

    def _simulate(self, values: Values, n: int, rng: np.random.Generator) -> np.ndarray:
        """A new series of length n, shaped like y. It may take keywords, such as X."""
        raise NotImplementedError

    def _forecast(
        self, draws: Sequence[Values], h: int, paths: int, rng: np.random.Generator, resample: bool
    ) -> np.ndarray:
        """`paths` paths of h steps for each of `draws`, stacked. It may take keywords, such as X.

        If `resample`, shocks come from the residuals and not from the model's law.
        """
        raise NotImplementedError

    # What a family may change.

    def _arrays(self) -> Values:
        """The data that the likelihood reads, beside "y" and "rows"."""
        return {}

    def _scored_rows(self) -> np.ndarray:
        """The positions of the dates that the likelihood scores."""
        return np.flatnonzero(pd.DataFrame(self._y).notna().any(axis=1))

    def _scored_data(self) -> Any:
        """The observations that the likelihood scores. Criteria compare only where these agree."""
        return self._y.iloc[self._data["rows"]]

    def _replicate(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        """A free-running copy of the sample, with the same gaps."""
        path = self._simulate(values, len(self._y), rng)
        return np.where(np.isnan(self._data["y"]), np.nan, path)

    def _estimate(self, **options: Any) -> Estimate:
        """The numbers behind `qml()`."""
        return maximize_likelihood(self, **options)

    def _sample(self, settings: Settings, rng: np.random.Generator) -> Chains:
        """The numbers behind `sample()`."""
        return sample_posterior(self, settings, rng)

    def _data_doubts(self) -> list[str]:
        """Reasons to doubt any result of this model, which follow from the data alone."""
        return skipped_dates(self._y.index)

    def _slow_blocks(self) -> tuple[str, ...]:
        """Blocks that do not converge at the rate sqrt(T), which are calibrated apart."""
        return ()

    # Shared by the above.

    @cached_property
    def _data(self) -> Values:
        y = np.array(self._y, dtype=float, order="C")
        return {"y": y, "rows": np.asarray(self._scored_rows(), dtype="int64"), **self._arrays()}

    def _graph(self, table: ParameterTable | None = None, backend: str = "auto") -> "Graph":
        from pmodels.core.spec.graph import Graph

        return Graph(self._likelihood(), table or self._table, self._data, backend)

    def _evaluate(self, method: str, values: Values) -> tuple[Any, ...]:
        """A method of the likelihood, run on this model's data."""
        return self._likelihood().evaluate(method, self._data, values)

    def _like_y(self, array: np.ndarray, index: pd.Index | None = None) -> Any:
        index = self._y.index if index is None else index
        if self._y.ndim == 1:
            return pd.Series(array, index, name=self._y.name)
        return pd.DataFrame(array, index, self._y.columns)
