"""The rows that a regression scores, and what least squares makes of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pmodels.core.data.frames import require_rows
from pmodels.core.errors import InputError
from pmodels.core.numerics.statistics import root_mean_square
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import Prior
from pmodels.regression.least_squares import LinearFit, linear_fit

PRIOR_WIDTH = 2.5  # of a coefficient's prior, in units that each model states


@dataclass(frozen=True, eq=False)
class RegressionSample:
    """y, and all that its mean depends on, with NaN where either is missing."""

    y: pd.Series
    regressors: np.ndarray
    burn: int = 0

    @cached_property
    def observed(self) -> np.ndarray:
        """Marks the complete rows after the first `burn`, which are the scored ones."""
        gaps = np.isnan(self.y.to_numpy()) | np.isnan(self.regressors).any(axis=1)
        return ~gaps & (np.arange(len(gaps)) >= self.burn)

    @cached_property
    def response(self) -> np.ndarray:
        """y at the scored dates."""
        return self.y.to_numpy()[self.observed]

    @cached_property
    def ols(self) -> LinearFit:
        """The least-squares fit of y on the regressors."""
        return linear_fit(self.response, self.regressors[self.observed])

    @cached_property
    def partial_spread(self) -> np.ndarray:
        """The root mean square of each regressor, once the others are projected out."""
        return 1 / np.linalg.norm(self.ols.root, axis=1) / len(self.response) ** 0.5

    def require_rows_for(self, coefficients: int) -> None:
        """Refuse a sample that is too short, or that has nothing to explain."""
        reason = f"{coefficients} coefficient(s) and their errors"
        require_rows(len(self.response), coefficients + 2, reason)
        if not np.ptp(self.response):
            raise InputError(f"{self.y.name!r} is constant, so there is nothing to explain.")

    def arrays(self) -> Values:
        """For the graph. An incomplete row borrows a complete one, so no NaN reaches a gradient."""
        stand_in = self.regressors[self.observed.argmax()]
        design = np.where(self.observed[:, None], self.regressors, stand_in)
        return {"design": design, "observed": self.observed.astype(float)}

    def beta_block(self, keys: list[str], intercept: bool) -> Parameter:
        """No least-squares slope can exceed the spread of y over its regressor's partial spread."""
        y, centre = self.response, np.zeros(len(keys))
        centre[0] = y.mean() if intercept else 0.0
        sd = PRIOR_WIDTH * root_mean_square(y - centre[0]) / self.partial_spread
        return Parameter("beta", Prior("Normal", mu=centre, sigma=sd), keys)
