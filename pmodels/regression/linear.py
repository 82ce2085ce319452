"""What the two linear regressions share."""

from collections.abc import Mapping
from typing import NotRequired, TypedDict

from pmodels.core.errors import InputError
from pmodels.core.graph_model import GraphFitT, GraphPosteriorT
from pmodels.core.limits import check_size
from pmodels.core.numerics.one_step import Innovations
from pmodels.core.numerics.ops import Engine
from pmodels.core.numerics.volatility import Volatility
from pmodels.core.regressor_model import FormulaModel
from pmodels.core.spec.priors import Priors
from pmodels.regression.base import Regression
from pmodels.regression.filter import Knots
from pmodels.regression.likelihood import LinearLikelihood
from pmodels.regression.sample import RegressionSample
from pmodels.regression.scale import ErrorLaw, ErrorScale
from qml.types import ByLabel


class Layout(TypedDict):
    """What a fit was laid out on. `apply` must not move it, so a longer model is given it.

    Saved files hold these keys, under the argument `_layout`.
    """

    knots: int
    span: int
    bandwidth: NotRequired[float]
    centre: NotRequired[list[float]]


class LinearRegression(
    Regression[GraphFitT, GraphPosteriorT], FormulaModel[GraphFitT, GraphPosteriorT]
):
    """The mean is linear in the regressors, and the posterior lets the errors' scale change."""

    def __init__(
        self,
        sample: RegressionSample,
        layout: Layout,
        /,
        *,
        innovations: Innovations,
        volatility: Volatility | None,
        clustering: bool,
        engine: Engine,
        priors: Priors | None,
        fixed: ByLabel | None,
        _layout: Layout | None,
        **arguments: object,
    ) -> None:
        """`layout` is `_layout` if that was given."""
        law = ErrorLaw.of(innovations, volatility, clustering)
        self._sample, self._layout, self._engine = sample, layout, engine
        self._scale = ErrorScale(sample, Knots(layout["knots"], layout["span"]), law)
        arguments |= {"lags": self._lagged.lags, "burn": sample.burn, "engine": engine}
        arguments |= {"innovations": innovations, "volatility": volatility}
        arguments |= {"clustering": clustering}
        arguments |= {"_layout": dict(layout)} if _layout else {}
        super().__init__(**arguments, priors=priors, fixed=fixed)

    def _likelihood(self) -> LinearLikelihood:
        return LinearLikelihood(engine=self._engine, innovations=self._scale.law.innovations)

    def _kept_arguments(self) -> Mapping[str, object]:
        return {**super()._kept_arguments(), "_layout": self._layout}


def checked_knots(knots: int | None, sample: RegressionSample) -> int | None:
    """The user's number of knots, if the sample can carry them and its coefficients."""
    knots = None if knots is None else check_size("knots", knots, "parameters")
    if not sample.regressors.shape[1]:
        raise InputError("The model has no regressor. Pass X, or keep intercept=True.")
    sample.require_rows_for(sample.regressors.shape[1])
    if (knots or 0) > len(sample.y) / 2:
        raise InputError(f"knots must be at most half of the {len(sample.y)} rows.")
    return knots
