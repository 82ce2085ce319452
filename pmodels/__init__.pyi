# Each name is imported as itself, which is what Jedi takes for a stub's export.
from pmodels import bubbles as bubbles
from pmodels import datasets as datasets
from pmodels import regression as regression
from pmodels import stattests as stattests
from pmodels import stochastic as stochastic
from pmodels import trend as trend
from pmodels._version import __version__ as __version__
from pmodels.bubbles import MAR as MAR
from pmodels.bubbles import MARST as MARST
from pmodels.bubbles import BubbleFactorModel as BubbleFactorModel
from pmodels.core.errors import EstimationWarning as EstimationWarning
from pmodels.core.errors import InputError as InputError
from pmodels.core.evaluation.backtest import backtest as backtest
from pmodels.core.evaluation.comparison import compare as compare
from pmodels.core.evaluation.table import table as table
from pmodels.core.spec.priors import Prior as Prior
from pmodels.driven import ObservationDriven as ObservationDriven
from pmodels.driven import ScoreDriven as ScoreDriven
from pmodels.loading import load as load
from pmodels.montecarlo import monte_carlo as monte_carlo
from pmodels.reading import join_tables as join_tables
from pmodels.reading import read_table as read_table
from pmodels.regression import NonlinearRegression as NonlinearRegression
from pmodels.regression import RobustRegression as RobustRegression
from pmodels.regression import TimeVaryingRegression as TimeVaryingRegression
from pmodels.stochastic import StochasticRegression as StochasticRegression
from pmodels.trend import CommonTrend as CommonTrend
from pmodels.trend import StateSpaceTrend as StateSpaceTrend

__all__ = [
    "MAR",
    "MARST",
    "BubbleFactorModel",
    "CommonTrend",
    "EstimationWarning",
    "InputError",
    "NonlinearRegression",
    "ObservationDriven",
    "Prior",
    "RobustRegression",
    "ScoreDriven",
    "StateSpaceTrend",
    "StochasticRegression",
    "TimeVaryingRegression",
    "backtest",
    "bubbles",
    "compare",
    "datasets",
    "join_tables",
    "load",
    "monte_carlo",
    "read_table",
    "regression",
    "stattests",
    "stochastic",
    "table",
    "trend",
]
