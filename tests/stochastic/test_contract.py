from pmodels import StochasticRegression
from tests.contract import ESSENTIAL, contract
from tests.stochastic.designs import sample

TestAR = contract(lambda: StochasticRegression(*sample(gaps=True), stochastic={"a": 1}))
TestARMA = contract(
    lambda: StochasticRegression(*sample(), {"a": (1, 1), "b": 0}, errors=1, intercept=False),
    only=ESSENTIAL,
)
