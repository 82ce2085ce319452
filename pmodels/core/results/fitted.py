"""What a result hands to comparisons, backtests and reports, beside its public members."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from pmodels.core.data.frames import Dated
from pmodels.core.plots import BandedPaths
from pmodels.core.spec.parameters import Values
from pmodels.core.spec.predictor import Predictor
from pmodels.core.spec.view import ModelView

_DENSITY_DRAWS = 200


@dataclass(frozen=True, eq=False)
class Predictive:
    """A predictor with its parameters: `point`, or up to so many `draws` if there are any."""

    predictor: Predictor
    point: Values
    draws: Callable[[int], list[Values]]
    uncertain_draws: Callable[[int, np.random.Generator], list[Values]]

    def standardized(self) -> np.ndarray:
        """The standardised residuals at `point`."""
        return self.predictor.one_step(self.point).standardized

    def last_log_density(self, rng: np.random.Generator | None = None) -> float:
        """The log predictive density of the last date, given the dates before it.

        With `rng`, an estimate's density is averaged over draws from its normal law.
        """
        sets = self.uncertain_draws(_DENSITY_DRAWS, rng) if rng else self.draws(_DENSITY_DRAWS)
        steps = map(self.predictor.one_step, sets)
        densities = [step.last_log_density() for step in steps]
        return float(logsumexp(densities) - np.log(len(densities)))


@dataclass(frozen=True, eq=False)
class Fitted:
    """A field is None where the result has no such thing.

    Attributes
    ----------
    view, observations
        The model that was fitted, and the data that it scored. Criteria need these to agree.
    predictive
        On the data that the result describes, which after `apply` are more.
    status
        That of an estimate's parameters, as in `Estimate`.
    is_richer
        Whether a posterior models more than QML does, so that their errors need not agree.
    coefficient_paths
        level -> the paths that stand for the parameters in a comparison's plot.
    """

    view: ModelView
    observations: Callable[[], Dated]
    predictive: Predictive | None = None
    status: pd.Series | None = None
    pointwise_elpd: Callable[[], np.ndarray] | None = None
    is_richer: bool = False
    coefficient_paths: Callable[[float], BandedPaths] | None = None
