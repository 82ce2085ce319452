"""A robust common stochastic trend (Blasques, van Brummelen, Gorgi and Koopman 2024)."""

from pmodels.trend.model import CommonTrend
from pmodels.trend.selection import grid
from pmodels.trend.state_space import StateSpaceTrend

__all__ = ["CommonTrend", "StateSpaceTrend", "grid"]
