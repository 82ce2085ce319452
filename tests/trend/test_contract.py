from tests.contract import ESSENTIAL, contract
from tests.trend.designs import build, simulated, with_gaps


def option(name, **keywords):
    return contract(lambda: build(name, simulated(name, 200)), **{"only": ESSENTIAL} | keywords)


TestSpline = option("spline", only=None)
TestStateSpace = option("state_space", only=None)
TestGaps = contract(lambda: build("spline", with_gaps(simulated("spline", 200))))
TestStateSpaceGaps = contract(
    lambda: build("state_space", with_gaps(simulated("state_space", 200))), only=ESSENTIAL
)
TestMixture = option("mixture")
TestDrift = option("drift")
TestNoIntercept = option("no_intercept")
TestSeriesAlpha = option("series_alpha")
TestDiagonal = option("diagonal")
TestFull = option("full")
TestSums = option("sums")
TestStudentT = option("student_t")
TestTwoTrends = option("two_trends")
TestPrices = contract(lambda: build("prices", with_gaps(simulated("prices", 400))), only=ESSENTIAL)
