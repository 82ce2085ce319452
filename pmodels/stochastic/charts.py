"""The coordinates in which the standard deviations are sampled."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from pmodels.core.numerics.statistics import root_mean_square
from pmodels.core.spec.charts import Chart
from pmodels.core.spec.likelihood import Tensors
from pmodels.core.spec.table import ParameterTable
from pmodels.stochastic.layout import Layout, Parameters
from qml.types import Tensor


@dataclass(frozen=True)
class Shares(Chart):
    """The total size of the processes' shocks, and each one's share of it.

    The data tell a shock's variance better than the sd of a persistent process, and the sum of such
    variances better than its parts. In log sd that is a bent ridge. With c(j) the root mean square
    of shock j in y, for sd(j) = 1,

        log sd(j) + log c(j) = u(j) + mean(u) - log ||exp(u)||,

    where u is measured from the log of each regressor's size. The Jacobian is one.
    """

    layout: Layout
    processes: tuple[int, ...]

    def move(self, u: Tensor, data: Tensors, params: Tensors) -> tuple[Tensor, Tensor]:
        unit = Parameters.among(params)._replace(sd=np.ones(len(self.layout.orders)))
        shocks = self.layout.system(unit).shocks[self.layout.heads[list(self.processes)]]
        sizes = u + data["log sizes"]
        excess = pt.log(pt.exp(2 * (sizes - sizes.mean())).mean()) / 2
        return u - excess - pt.log(shocks) / 2, pt.constant(0.0, dtype="float64")


def share_charts(table: ParameterTable, layout: Layout, z: np.ndarray) -> list[Chart]:
    """For the sds whose coordinates are their logs. z holds the observed dates."""
    variables = (x for x in table.variables["sd"] if x.prior is not None)
    processes = sorted(j for x in variables if x.bounds == (0.0, np.inf) for j in x.positions)
    if not processes:
        return []
    elements = tuple(table.slices["sd"].start + j for j in processes)
    numbers = {"log sizes": np.log(root_mean_square(z[:, processes]))}
    return [Shares(elements, numbers, layout, tuple(processes))]
