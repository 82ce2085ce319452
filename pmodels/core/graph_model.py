"""A model that is one PyMC graph. Its abstract methods are what a new model supplies."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self, Unpack, cast, get_args, get_origin

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from typing_extensions import TypeVar

from pmodels.core.data.dates import skipped_dates
from pmodels.core.data.frames import Data, Dated, like
from pmodels.core.data.regressors import NewRegressors
from pmodels.core.errors import InputError, check_choice, check_keywords, warn
from pmodels.core.inference.chains import Chains
from pmodels.core.inference.estimation import QMLSettings, maximize_likelihood
from pmodels.core.inference.sampling import sample_posterior
from pmodels.core.inference.settings import Sampler, SamplerSettings
from pmodels.core.limits import check_size
from pmodels.core.model import Model
from pmodels.core.numerics.ops import Engine
from pmodels.core.results.fit import QMLResult
from pmodels.core.results.posterior import Posterior
from pmodels.core.results.prior_predictive import PriorPredictive, draw_from_prior
from pmodels.core.results.record import Record
from pmodels.core.spec.charts import Chart, stationary_charts
from pmodels.core.spec.likelihood import Likelihood
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.predictor import Predictor
from pmodels.core.spec.priors import Priors, as_prior
from pmodels.core.spec.problem import Problem
from pmodels.core.spec.table import ParameterTable
from pmodels.core.spec.view import GraphView
from qml.inference import Estimate
from qml.types import Backend, ByLabel, CovType, Seed, Tensor

if TYPE_CHECKING:
    import pymc as pm

GraphFitT = TypeVar("GraphFitT", bound=QMLResult, covariant=True, default=QMLResult)
GraphPosteriorT = TypeVar("GraphPosteriorT", bound=Posterior, covariant=True, default=Posterior)


class GraphModel(Model[GraphFitT, GraphPosteriorT]):
    """One PyMC graph, which gives a QML estimate, a posterior, predictive draws and forecasts.

    A subclass writes the four abstract methods. It names any result classes of its own as the two
    type arguments of its base, which is where `qml` and `sample` find them too.
    """

    _fit_class = cast(type[GraphFitT], QMLResult)
    _posterior_class = cast(type[GraphPosteriorT], Posterior)
    _slow_blocks: ClassVar[tuple[str, ...]] = ()
    """As in `Problem`."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for base in vars(cls).get("__orig_bases__", ()):
            classes = [get_origin(argument) or argument for argument in get_args(base)]
            if classes and isinstance(classes[0], type) and issubclass(classes[0], QMLResult):
                cls._fit_class, cls._posterior_class = classes

    def __init__(
        self, *, priors: Priors | None = None, fixed: ByLabel | None = None, **arguments: object
    ) -> None:
        """Called last in a subclass's constructor, with all of its checked arguments by name."""
        check_choice("engine", arguments.get("engine", "op"), get_args(Engine))
        if not isinstance(priors or {}, Mapping):
            raise InputError(f"priors must map names to priors; got {type(priors).__name__}.")
        checked = {name: as_prior(name, prior) for name, prior in (priors or {}).items()}
        super().__init__(**arguments)
        self._table = ParameterTable(self._blocks(), checked, fixed, self._joint_violation)
        arguments |= {"priors": checked, "fixed": self._table.fixed}
        self._specification = replace(self._specification, arguments=arguments)

    @property
    def priors(self) -> pd.DataFrame:
        """The priors, under the names by which `priors=` overrides them."""
        return self._table.describe()

    @cached_property
    def pymc_model(self) -> pm.Model:
        """The `pm.Model`. Its observed variable "y" holds the dates that the likelihood scores.

        That has the dimensions `time` and, if there are several, `series`, as in `idata`.
        """
        from qml.compat import new_model

        with new_model() as model:
            axes = self._problem().axes
            model.add_coords({x: axes[x] for x in axes if x not in self._table.slices})
            self.likelihood()
        return model

    def likelihood(self, name: str = "y", /, **parameters: Tensor | ArrayLike) -> Tensor:
        """Add this model to the `pm.Model` that is open, and return its observed variable.

        Parameters
        ----------
        name
            Of the observed variable. It takes your model's `time` and `series` dimensions if their
            labels are those of the scored data, and otherwise has its own, such as `y_time`.
        **parameters
            Your own variables, by name: a scalar, or a vector with one element for each label of
            that name. Those that you leave out get this model's priors.

        Returns
        -------
        TensorVariable
        """
        from pmodels.core.spec.graph import add_to_model

        valid = [block.name for block in self._table.blocks if block.labels]
        if unknown := [key for key in parameters if key not in valid]:
            raise InputError(f"Unknown parameter {unknown[0]!r}. Valid names: {', '.join(valid)}.")
        parts = self._likelihood(), self._table, self._data
        replicate, axes = self._predictor().replicate, self._problem().axes
        return add_to_model(name, *parts, replicate, parameters, axes=axes)

    def qml(
        self,
        *,
        start: ByLabel | None = None,
        cov_type: CovType = "sandwich",
        hac_lags: int | None = None,
        maxiter: int = 1000,
    ) -> GraphFitT:
        """The quasi-maximum likelihood (QML) estimate. Priors play no part in it.

        Parameters
        ----------
        start
            Values by label, for one more start beside those that come from the data.
        cov_type
            The standard errors. "sandwich" needs the mean to be right, but not the shape of the
            shocks. "hac" (heteroskedasticity and autocorrelation consistent) also allows for
            autocorrelated scores. "hessian" and "opg" (outer product) need the whole law.
        hac_lags
            The lags of the Bartlett weights in "hac". By default they grow with the sample.
        maxiter
            The most iterations for each start.

        Returns
        -------
        QMLResult
            The family's own kind, with `summary()`, `params`, `ppc()`, `forecast()` and `plot()`.
        """
        return self._new_fit(self._estimate(QMLSettings(start, cov_type, hac_lags, maxiter)))

    def sample(
        self,
        draws: int = 1000,
        *,
        chains: int = 4,
        seed: Seed = None,
        ess: int | None = None,
        adapt: bool = True,
        tune: int = 500,
        target_accept: float = 0.85,
        cores: int | None = None,
        sampler: Sampler = "nutpie",
        backend: Backend = "auto",
        progress: bool = True,
    ) -> GraphPosteriorT:
        """Draw from the posterior by the no-U-turn sampler (NUTS).

        Each mode with real mass is sampled, and the draws mix them by their weights. If the run is
        interrupted, the draws so far are kept.

        Parameters
        ----------
        draws
            The draws that each chain keeps.
        chains
            The number of independent chains. Comparing them shows whether the run has converged.
        seed
            An integer or a NumPy generator, for a run that can be repeated.
        ess
            An effective sample size. Take more than `draws` if need be, until every parameter's
            draws are worth this many independent ones.
        adapt
            Refit the metric, divide steps that would diverge, and draw on until `diagnose()` passes
            or that is hopeless. It applies with `ess`, or from 2,000 draws in all.
        tune
            The warm-up iterations of each chain, which are thrown away.
        target_accept
            The acceptance rate to aim for. Nearer to 1, steps are smaller and diverge less often.
        cores
            How many chains run at once. By default as many as the machine allows.
        sampler
            "nutpie", or "pymc" for PyMC's own NUTS, which samples only the heaviest mode.
        backend
            "numba" compiles the whole graph, which takes some seconds; "numpy" starts at once.
            "auto" takes Numba for a long run of a model that gains from it.
        progress
            Whether to show how far the run has come.

        Returns
        -------
        Posterior
            The family's own kind, with `summary()`, `draws`, `diagnose()`, `ppc()`, `forecast()`,
            `plot()` and `to_arviz()`.
        """
        settings = SamplerSettings(
            draws, chains, tune, target_accept, cores, sampler, backend, progress, ess, adapt
        )
        check_size("draws x parameters", draws * chains * len(self._table.labels), "cells")
        view = self._view()
        drawn, details = sample_posterior(view.problem, settings, np.random.default_rng(seed))
        drawn = replace(
            drawn, warnings=(*self._data_warnings(), *self._gap_warnings(), *drawn.warnings)
        )
        posterior = self._posterior_class(view, drawn, details, review=True)
        warn(posterior.warnings)
        return posterior

    def prior_predictive(self, draws: int = 200, *, seed: Seed = None) -> PriorPredictive:
        """Parameters from the prior, and for each a series like the data.

        Parameters
        ----------
        draws
            The number of sets of parameters.
        seed
            An integer or a NumPy generator, for draws that can be repeated.

        Returns
        -------
        PriorPredictive
            Its `plot()` shows whether the priors allow data like yours.
        """
        check_size("draws x data", check_size("draws", draws, "draws", 1) * self._y.size, "cells")
        rng = np.random.default_rng(seed)
        labelled = replace(self._problem(), y=self._specification.y)
        return draw_from_prior(labelled, self._predictor(), draws, rng)

    def simulate(
        self,
        params: ByLabel,
        n: int | None = None,
        *,
        seed: Seed = None,
        **options: Unpack[NewRegressors],
    ) -> Dated:
        """New data from the model, at parameters of your choice.

        Parameters
        ----------
        params
            A value for each label that is not fixed, such as a fit's `params`.
        n
            The number of dates. By default the sample's.
        seed
            An integer or a NumPy generator, for data that can be repeated.
        **options
            `X=` or `exog=`: the regressors at those dates, if the model has any. By default the
            sample's.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            Labelled like y.
        """
        check_keywords("simulate", options, self._dated[1:])
        index, regressors = self._simulated_span(n, options.get("X"))
        values, rng = self._table.checked(params, "params"), np.random.default_rng(seed)
        path = self._predictor().simulate(values, len(index), rng, regressors)
        return like(self._specification.y, path, index)

    def _simulated_span(
        self, n: int | None, regressors: Data | None
    ) -> tuple[pd.Index, Data | None]:
        """The dates of a simulation, and the user's regressors at them."""
        return self._specification.schema.for_simulation(self._simulated_rows(n), regressors)

    # What a model must supply.

    @abstractmethod
    def _blocks(self) -> list[Parameter]:
        """The parameters, with priors scaled to the data."""

    @abstractmethod
    def _likelihood(self) -> Likelihood:
        """The structure of the graph."""

    @abstractmethod
    def _starts(self) -> list[Values]:
        """Starting values from the data. Fixed values override them."""

    @abstractmethod
    def _predictor(self) -> Predictor:
        """The model run on numbers."""

    # What it may change.

    def _arrays(self) -> Values:
        """The data that the likelihood reads, beside "y" and "rows"."""
        return {}

    def _scored_rows(self) -> np.ndarray:
        """The positions of the dates that the likelihood scores."""
        return np.flatnonzero(pd.DataFrame(self._y).notna().any(axis=1))

    def _observations(self) -> Dated:
        """The data that the likelihood scores. Criteria compare only where these agree."""
        return self._y.iloc[self._data["rows"]]

    def _estimate(self, settings: QMLSettings) -> Estimate:
        """The numbers behind `qml()`."""
        return maximize_likelihood(self._problem(), settings)

    def _charts(self) -> list[Chart]:
        """The coordinates in which to sample."""
        return stationary_charts(self._table, len(self._data["rows"]))

    def _data_warnings(self) -> list[str]:
        """Those that hold for any result of this model, since they follow from the data alone."""
        return skipped_dates(self._y.index)

    def _gap_warnings(self) -> list[str]:
        """Say so if gaps elsewhere cost over a tenth of the dates on which y is observed."""
        rows, seen = self._data["rows"], pd.DataFrame(self._y).notna().all(axis=1).to_numpy()
        lost = int(seen[rows[0] : rows[-1] + 1].sum() - seen[rows].sum())
        if lost <= max(0.1 * seen.sum(), 10):
            return []
        return [
            f"Gaps cost {lost} of the {seen.sum()} dates on which y is observed, since a lag or a "
            "regressor is missing there. If the blank rows are days without trading, drop them "
            "with dropna(). Otherwise fill them, or use fewer lags."
        ]

    @staticmethod
    def _joint_violation(values: Values) -> str:
        """Why `values` break a constraint that ties several blocks together, or ""."""
        return ""

    # What it hands out. None of these is kept, since each refers back to the model.

    def _problem(self) -> Problem:
        return Problem(
            self._y,
            self._data,
            self._table,
            self._likelihood(),
            self._starts,
            lambda: self.pymc_model,
            self._slow_blocks,
            self._charts,
        )

    def _view(self) -> GraphView[Self]:
        return GraphView(
            model=self,
            specification=self._specification,
            extend=lambda y, regressors: self._extended(y, regressors)._view(),
            rebuild=self._view,
            problem=self._problem(),
            predictor=self._predictor(),
            observations=self._observations,
        )

    def _new_fit(
        self, estimate: Estimate, details: Mapping[str, object] | None = None, **estimator: object
    ) -> GraphFitT:
        """The result, with every warning collected and issued. The arguments are as in `Record`."""
        estimate = replace(
            estimate, warnings=(*self._data_warnings(), *self._gap_warnings(), *estimate.warnings)
        )
        fit = self._fit_class(self._view(), estimate, details or {}, estimator, review=True)
        warn(fit.warnings)
        return fit

    def _restore(self, record: Record, applied: Self | None) -> GraphFitT | GraphPosteriorT:
        content = record.content
        view, longer = self._view(), applied._view() if applied else None
        if isinstance(content, Estimate):
            return self._fit_class(view, content, record.details, record.estimator, applied=longer)
        if not isinstance(content, Chains) or content.labels != self._table.labels:
            raise InputError("The saved draws are not those of this model's parameters.")
        return self._posterior_class(view, content, record.details, record.kind, applied=longer)

    @cached_property
    def _data(self) -> Values:
        y = np.array(self._y, dtype=float, order="C")
        return {"y": y, "rows": np.asarray(self._scored_rows(), dtype="int64"), **self._arrays()}
