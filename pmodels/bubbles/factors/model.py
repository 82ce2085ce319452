"""The factor model of common bubbles (Mingoli 2024), estimated in two stages.

    y(t) = centre + exposure f(t) + v(t)

The factors f are principal components of the panel's changes. Each factor, and on request each
series' own part v, is then a `MARST` or a `MAR` of its own: a "part" of the model.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Self, Unpack, cast, get_args

import numpy as np

from pmodels.bubbles.estimation.order import (
    Rule,
    Total,
    check_search,
)
from pmodels.bubbles.factors import parts
from pmodels.bubbles.factors.counting import CountingRule
from pmodels.bubbles.factors.first_stage import FirstStage
from pmodels.bubbles.factors.fit import FactorFit
from pmodels.bubbles.factors.planning import (
    Order,
    Planner,
    check_orders,
    check_series,
    checked_panel,
    names_or_count,
    tables_of,
)
from pmodels.bubbles.factors.posterior import FactorPosterior
from pmodels.bubbles.factors.structure import FactorStructure
from pmodels.bubbles.factors.warnings import factor_warnings
from pmodels.bubbles.model import MixedModel
from pmodels.core.data.frames import Data
from pmodels.core.data.regressors import sample_data
from pmodels.core.errors import InputError, check_choice, check_count, listed, warn
from pmodels.core.inference.estimation import QMLOptions
from pmodels.core.inference.settings import SampleOptions
from pmodels.core.limits import check_size
from pmodels.core.model import restore
from pmodels.core.numerics.ops import Engine
from pmodels.core.results.base import Result
from pmodels.core.results.record import Parts, Record
from pmodels.core.spec.priors import Priors, as_prior
from pmodels.core.spec.table import as_mapping
from pmodels.core.spec.view import ModelView
from qml.types import ByLabel, Seed


class BubbleFactorModel(
    FactorStructure[FactorFit["BubbleFactorModel"], FactorPosterior["BubbleFactorModel"]]
):
    """A panel driven by a few factors, any of which may have bubbles.

        y(t) = centre + exposure f(t) + v(t)

    The factors f are principal components of the panel's changes, and v is each series' own part.
    Each factor then gets a `MARST` or a `MAR`, and is called a part of the model.

    Parameters
    ----------
    panel
        Levels or log levels, with a column for each series. A series with gaps or a late start
        does not enter the factors, but gets its exposures by regression, and a forecast.
    factors
        Their number, or the criterion that counts them: "onatski" (the default), "abc" (Alessi,
        Barigozzi and Capasso), or "bai-ng-1" to "bai-ng-3". They are named f1, f2, ....
    trends
        How many factors have a stochastic trend, or their names. Those are `MARST` and the others
        `MAR`. A number takes the most persistent factors. By default each factor is tested.
    order
        (lags, leads) for every part, or for some by name. The rest are chosen by `select_order`.
        A part with no leads is causal, and has no bubble.
    factor_lags
        The lags of the other factors that enter each factor as regressors.
    loading_lags
        The lags of the factors that the series load on too, so that a bubble may reach some of
        them late. A counted number of factors is then the fewest that do the static ones' work.
    idiosyncratic
        The series whose own parts get a `MARST` too, or True for all.
    scale
        Whether to give each series' changes unit variance first.
    max_factors
        The most factors that a criterion may count.
    max_order, total, rule
        Those of `pmodels.bubbles.select_order`. Under the rules "bic" and "paper", the counts of
        factors and of trends also are the plain published criteria, which tend to find too many.
    priors, fixed
        By a part's own labels for every part that has them ("nu"), or with the part's name for
        one ("nu[f1]", "psi[f1, 1]"). They do not affect the choice of orders.
    engine
        "op" runs the compiled filter, and "scan" its slower definition, which gives the same.

    Examples
    --------
    >>> import pmodels
    >>> oil = pmodels.datasets.crude()
    >>> est = pmodels.BubbleFactorModel(oil, factors=1, order=(1, 1)).qml()
    >>> evidence = est["f1"].direction()  # do the leads beat models that only look back?
    >>> split = est.decompose("brent")

    References
    ----------
    Mingoli (2024), Modeling common bubbles: a mixed causal non-causal dynamic factor model.
    """

    _dated = ("panel",)
    _unsaved: ClassVar[Mapping[str, object]] = {"rule": "bic"}

    def __init__(
        self,
        panel: Data,
        factors: int | CountingRule | None = None,
        *,
        trends: int | Sequence[str] | None = None,
        order: Order | Mapping[str, Order] | None = None,
        factor_lags: int = 0,
        loading_lags: int = 0,
        idiosyncratic: bool | str | Sequence[str] = False,
        scale: bool = True,
        max_factors: int = 8,
        max_order: int = 5,
        total: Total = "gaussian",
        rule: Rule = "evidence",
        priors: Priors | None = None,
        fixed: ByLabel | None = None,
        engine: Engine = "op",
    ) -> None:
        self._orders = {}
        factor_lags = check_size("factor_lags", factor_lags, "lags")
        labelled = sample_data(panel)[0]
        frame = checked_panel(labelled, factors, factor_lags)
        check_choice("scale", scale, (True, False))
        check_choice("engine", engine, get_args(Engine))
        max_order, total = check_search(max_order, total, rule)
        given = as_mapping({} if priors is None else priors, "priors")
        self._priors = {key: as_prior(key, prior) for key, prior in given.items()}
        self._fixed = as_mapping({} if fixed is None else fixed, "fixed")
        asked = check_series(idiosyncratic, frame.columns)
        self._planner = planner = Planner(
            factors,
            names_or_count("trends", trends),
            check_orders(order),
            factor_lags,
            check_size("loading_lags", loading_lags, "lags"),
            list(frame.columns) if asked is True else asked or [],
            scale,
            check_count("max_factors", max_factors, 1),
            max_order,
            total,
            rule,
            engine,
        )
        super().__init__(
            panel=labelled,
            factors=factors,
            trends=planner.trends,
            order=planner.order,
            factor_lags=factor_lags,
            loading_lags=planner.loading_lags,
            idiosyncratic=asked,
            scale=scale,
            max_factors=planner.max_factors,
            max_order=max_order,
            total=total,
            rule=rule,
            priors=self._priors,
            fixed=self._fixed,
            engine=engine,
        )
        if isinstance(order, Mapping):
            known = [*self._stage.factors.columns, *planner.own]
            if unknown := [name for name in order if name not in known]:
                raise InputError(f"order names {unknown[0]!r}. The parts are: {', '.join(known)}.")
        if self._priors or self._fixed:
            self._parts  # noqa: B018 (building them checks the labels)

    def __repr__(self) -> str:
        """With the orders that were chosen. It never starts their search."""
        given, text = self._planner.order, super().__repr__()
        if isinstance(given, tuple) or (given and set(self._plans) <= set(given)):
            return text
        orders = [f"{name} {x}" for name, x in self._orders.items() if name not in (given or ())]
        words = f"chosen (lags, leads): {listed(orders)}" if orders else "orders not yet chosen"
        return f"{text[:-1]}, {words})"

    def __reduce__(self) -> tuple[Any, ...]:  # type: ignore[override]
        return (*super().__reduce__(), {"_orders": self._orders})

    def qml(
        self, *, n_jobs: int | None = None, **options: Unpack[QMLOptions]
    ) -> FactorFit[BubbleFactorModel]:
        """Fit each part by quasi-maximum likelihood (QML). Priors play no part in it.

        Standard errors take the factors, the loadings and the orders as known.

        Parameters
        ----------
        n_jobs
            Worker processes for the fits. The result does not depend on it.
        **options
            Any of the following.
        start
            Values by label, such as `{"psi[f1, 1]": 0.8}`, for one more start of the search.
        cov_type
            The standard errors: "sandwich" (the default), "hessian", "opg" (outer product of the
            scores), or "hac" (heteroskedasticity and autocorrelation consistent).
        hac_lags
            The lags of "hac". By default they grow with the sample.
        maxiter
            The most iterations for each start, by default 1000.

        Returns
        -------
        FactorFit
            The estimates of every part, and the split of each series. `fit["f1"]` is one part's.
        """
        start, models = options.pop("start", None), self._choose(n_jobs)
        starts = parts.shared_out(
            "start", as_mapping({} if start is None else start, "start"), tables_of(models)
        )
        jobs = {}
        for name, model in models.items():
            own: QMLOptions = {**options, "start": starts[name] or None}
            jobs[name] = partial(model.qml, **own)
        results = parts.run(jobs, n_jobs)
        return FactorFit(*self._context(), results, self._reviewed(results))

    def sample(
        self,
        draws: int = 1000,
        *,
        seed: Seed = None,
        n_jobs: int | None = None,
        **options: Unpack[SampleOptions],
    ) -> FactorPosterior[BubbleFactorModel]:
        """Draw from each part's posterior, by the No-U-Turn sampler (NUTS).

        The posterior is conditional on the estimated factors, loadings and orders.

        Parameters
        ----------
        draws
            The draws kept from each chain.
        seed
            An integer or a NumPy generator, for repeatable results.
        n_jobs
            Worker processes for the fits. The result does not depend on it.
        **options
            Any of the following.
        chains, tune
            The number of chains, by default 4, and the warm-up draws of each, by default 500.
        ess
            Take more than `draws` if need be, until every parameter has this effective sample size.
        adapt
            Whether a run that fails its diagnostics is retuned and extended, as it is by default.
            It applies with `ess`, or from 2,000 draws in all.
        target_accept
            By default 0.85. A higher value takes smaller steps, and so diverges less.
        cores
            The chains to run at once.
        sampler
            "nutpie" (the default), or "pymc" for PyMC's own, which samples only the heaviest mode.
        backend
            "numba" compiles the graph, "numpy" starts at once, and "auto" (the default) chooses.
        progress
            Whether to show progress, as it does by default.

        Returns
        -------
        FactorPosterior
            The draws of every part, and the split of each series. `post["f1"]` is one part's.
        """
        models = self._choose(n_jobs)
        streams = np.random.default_rng(seed).spawn(len(models))
        jobs = {
            name: partial(model.sample, draws, seed=rng, **options)
            for (name, model), rng in zip(models.items(), streams, strict=True)
        }
        results = parts.run(jobs, n_jobs)
        return FactorPosterior(*self._context(), results, self._reviewed(results))

    def _view(self) -> ModelView[Self]:
        return ModelView(
            model=self,
            specification=self._specification,
            extend=lambda y, regressors: self._extended(y, regressors)._view(),
            rebuild=self._view,
        )

    def _context(self) -> tuple[ModelView[Self], FirstStage, int]:
        """What every result of this model is built with."""
        return self._view(), self._stage, self._planner.factor_lags

    def _reviewed(self, results: Mapping[str, Result[MixedModel]]) -> tuple[str, ...]:
        """The warnings of both stages, which are issued here."""
        warnings = factor_warnings(self._planner, self._stage, self._selections, results)
        warn(warnings)
        return warnings

    def _restore(
        self, record: Record, applied: Self | None
    ) -> FactorFit[BubbleFactorModel] | FactorPosterior[BubbleFactorModel]:
        saved = cast(Parts, record.content)
        results: dict[str, Any] = {name: restore(part) for name, part in saved.records.items()}
        self._orders = {name: part.model.order for name, part in results.items()}
        result = FactorFit if record.kind == "qml" else FactorPosterior
        return result(
            *self._context(), results, saved.warnings, applied._view() if applied else None
        )
