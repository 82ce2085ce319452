from pmodels import StochasticRegression
from tests.contract import ESSENTIAL, contract
from tests.stochastic.designs import EVERY_OPTION, POINT, sample

TestAR = contract(lambda: StochasticRegression(*sample(gaps=True), stochastic={"a": 1}))
TestARMA = contract(
    lambda: StochasticRegression(*sample(), {"a": (1, 1), "b": 0}, errors=1, intercept=False),
    only=ESSENTIAL,
)


def with_every_option():
    y, X = sample(600, gaps=True)
    drawn = StochasticRegression(y, X, **EVERY_OPTION).simulate(POINT, seed=0)
    return StochasticRegression(drawn.where(y.notna()), X, **EVERY_OPTION)


TestEveryOption = contract(with_every_option, only=ESSENTIAL)
