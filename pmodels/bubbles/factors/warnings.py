"""The warnings of a factor model's fit: of its first stage, of its parts, and of their feedback."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pmodels.bubbles.estimation.order import OrderSelection
from pmodels.bubbles.factors import parts
from pmodels.bubbles.factors.first_stage import FirstStage
from pmodels.bubbles.factors.planning import Planner
from pmodels.bubbles.model import MixedModel
from pmodels.bubbles.process.dynamics import Process
from pmodels.core.errors import listed
from pmodels.core.results.base import Result


def factor_warnings(
    planner: Planner,
    stage: FirstStage,
    selections: Mapping[str, OrderSelection],
    results: Mapping[str, Result[MixedModel]],
) -> tuple[str, ...]:
    """Those of each factor in full, and a digest of those of the own parts."""
    each = {
        name: (*(selections[name].warnings if name in selections else ()), *result.warnings)
        for name, result in results.items()
    }
    factors, warnings = stage.factors.columns, list(stage.warnings)
    warnings += [f"{name}: {warning}" for name in factors for warning in each[name]]
    own = [name for name in results if name not in factors]
    if doubtful := [name for name in own if each[name]]:
        warnings.append(
            f"{len(doubtful)} of {len(own)} idiosyncratic fits are doubtful "
            f"({listed(doubtful)}); see result[name] and model.orders[name]. "
            f"{doubtful[0]}: {each[doubtful[0]][0]}"
        )
    if cut := [x for x in own if len(results[x].model.y) < stage.own[x].count()]:
        warnings.append(
            f"The own parts of {listed(cut)} have gaps, and each is fitted on its "
            "longest unbroken run."
        )
    if short := [name for name in planner.own if name not in results]:
        warnings.append(
            f"The own parts of {listed(short)} have no model: their unbroken runs are too short."
        )
    return (*warnings, *_explosive_feedback(results, factors, planner.factor_lags))


def _explosive_feedback(results: Mapping[str, Result], factors: pd.Index, lags: int) -> list[str]:
    if not lags or len(factors) < 2:
        return []
    gamma = {name: Process.from_labels(results[name].params).gamma[None] for name in factors}
    companion = np.eye(lags * len(factors), k=-len(factors))
    companion[: len(factors)] = np.hstack(
        np.moveaxis(parts.feedback(gamma, factors, lags)[0], 2, 0)
    )
    if (radius := np.abs(np.linalg.eigvals(companion)).max()) < 1:
        return []
    return [
        f"The feedback between the factors is explosive (its largest root is {radius:.2f}), and "
        "so are forecasts of more than a few steps. Lower factor_lags."
    ]
