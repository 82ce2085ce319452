"""The arguments of `CommonTrend`, as the keywords of functions that pass them on."""

from typing import Literal, TypedDict

from pmodels.core.numerics.one_step import Innovations
from pmodels.core.numerics.ops import Engine
from pmodels.core.numerics.volatility import Volatility
from pmodels.core.spec.priors import Priors
from pmodels.trend.first_stage import FirstStageMethod
from pmodels.trend.likelihood import AlphaForm, VarForm
from pmodels.trend.outliers import Initial
from pmodels.trend.sample import Identification
from pmodels.trend.updates import Update
from qml.types import ByLabel


class TrendOptions(TypedDict, total=False):
    """The arguments of `CommonTrend` that the grid does not vary."""

    var: VarForm
    alpha: AlphaForm
    drift: bool
    intercept: bool
    innovations: Innovations
    first_stage: FirstStageMethod | Literal["joint"]
    burn: int
    trends: int
    volatility: Volatility
    common_lags: int | None
    initial: Initial
    identification: Identification
    leads_lags: int | None
    settle: int | None
    priors: Priors | None
    fixed: ByLabel | None
    engine: Engine


class AutoOptions(TrendOptions, total=False):
    """All of them."""

    update: Update
    lags: int
