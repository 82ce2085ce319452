"""Mixed causal-noncausal autoregressions and their factor model (Mingoli 2024)."""

from pmodels.bubbles.clustering import extreme_clustering
from pmodels.bubbles.covariance import gcov
from pmodels.bubbles.factor_model import BubbleFactorModel
from pmodels.bubbles.model import MAR, MARST
from pmodels.bubbles.order import select_order

__all__ = ["MAR", "MARST", "BubbleFactorModel", "extreme_clustering", "gcov", "select_order"]
