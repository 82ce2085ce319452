import numpy as np
import pandas as pd

from pmodels import MAR, MARST, BubbleFactorModel
from pmodels.bubbles.process.dynamics import Process
from tests.contract import ESSENTIAL, contract

RNG = np.random.default_rng(0)
DATES = pd.date_range("2000", periods=200, freq="MS")
X = pd.DataFrame({"rate": RNG.normal(size=200)}, DATES)
STATIONARY, TRENDING = (
    pd.Series(Process(np.r_[0.4], np.r_[0.8], 1.0, 2.5, 10.0, beta).simulate(200, RNG), DATES)
    for beta in (0.0, 0.5)
)
PANEL = pd.DataFrame(np.outer(TRENDING, RNG.uniform(1, 2, 8)) + RNG.normal(size=(200, 8)), DATES)

TestMAR = contract(lambda: MAR(STATIONARY + X["rate"], exog=X), only=ESSENTIAL)
TestMARST = contract(lambda: MARST(TRENDING))
TestFactorModel = contract(lambda: BubbleFactorModel(PANEL, 1, order=(1, 1)))
