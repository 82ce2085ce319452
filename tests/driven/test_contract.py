import numpy as np
import pandas as pd
import pymc as pm

from pmodels import ScoreDriven
from tests.contract import ESSENTIAL, contract
from tests.driven.designs import FUNCTIONS, garch, garch_data, score_data


def with_regressors():
    y = score_data("StudentT", 500)[0]
    X = pd.DataFrame({"x": np.random.default_rng(1).standard_normal(500)}, y.index)
    y.iloc[[30, 31]] = np.nan
    return ScoreDriven(y * np.exp(0.3 * X["x"]), pm.StudentT, "sigma", "square_root", X)


TestObservationDriven = contract(lambda: garch(garch_data(500, nu=8)), functions=FUNCTIONS)
TestScoreDriven = contract(
    lambda: ScoreDriven(score_data("StudentT", 500)[0], pm.StudentT, "sigma")
)
TestWithRegressors = contract(with_regressors, only=(*ESSENTIAL, "plots", "ppc", "priors"))
