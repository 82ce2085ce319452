"""Mixed causal-noncausal autoregressions and their factor model (Mingoli 2024)."""

from pmodels.bubbles.estimation.arima import select_arima
from pmodels.bubbles.estimation.clustering import extreme_clustering
from pmodels.bubbles.estimation.gcov import gcov
from pmodels.bubbles.estimation.order import select_order
from pmodels.bubbles.factors.model import BubbleFactorModel
from pmodels.bubbles.model import MAR, MARST

__all__ = [
    "MAR",
    "MARST",
    "BubbleFactorModel",
    "extreme_clustering",
    "gcov",
    "select_arima",
    "select_order",
]
