"""The model of `stochastic_statsmodels` in pymc-extras, whose pins need an environment of its own.

It reads y, x and the parameters as JSON, and prints the log-likelihood, its gradient and the CPU
seconds of one call. It imports nothing from pmodels.
"""

import json
import sys
import time
import timeit

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc_extras.statespace.core.properties import Parameter, Shock, State
from pymc_extras.statespace.core.statespace import PyMCStateSpace


class ExtrasRegression(PyMCStateSpace):
    def __init__(self, x: np.ndarray) -> None:
        self.x = x
        super().__init__(1, 1, 1, verbose=False, measurement_error=True, cov_jitter=0.0)

    def set_parameters(self) -> tuple[Parameter]:
        return (Parameter(name="params", shape=(5,)),)

    def set_states(self) -> tuple[State, ...]:
        return State(name="alpha", observed=False), State(name="y", observed=True)

    def set_shocks(self) -> tuple[Shock]:
        return (Shock(name="eta"),)

    def make_symbolic_graph(self) -> None:
        params = self.make_and_register_variable("params", shape=(5,))
        level, slope, phi, sd, sd_error = (params[i] for i in range(5))
        self.ssm["design"] = pt.as_tensor(self.x[:, None, None])
        self.ssm["obs_intercept"] = (level + slope * self.x)[:, None]
        self.ssm.declare_time_varying("design")
        self.ssm.declare_time_varying("obs_intercept")
        self.ssm["selection", 0, 0] = 1.0
        self.ssm["transition", 0, 0] = phi
        self.ssm["state_cov", 0, 0] = sd**2 * (1 - phi**2)
        self.ssm["initial_state_cov", 0, 0] = sd**2
        self.ssm["obs_cov", 0, 0] = sd_error**2


def main() -> None:
    y, x, params = map(np.array, json.load(sys.stdin))
    space = ExtrasRegression(x)
    with pm.Model(coords=space.coords) as model:
        pm.Flat("params", shape=5)
        dates = pd.date_range("1959", periods=len(y), freq="MS")
        space.build_statespace_graph(pd.DataFrame({"y": y}, dates))
    function = model.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
    function.set_extra_values({})
    value, gradient = function(params)
    loops = timeit.repeat(lambda: function(params), timer=time.process_time, number=10, repeat=5)
    print(json.dumps([float(value), gradient.tolist(), min(loops) / 10]))


if __name__ == "__main__":
    main()
