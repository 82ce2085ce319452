"""The parts' QML estimates side by side. Given the factors, the parts are independent."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from pmodels.bubbles.estimation.warnings import glossary
from pmodels.bubbles.factors.first_stage import FirstStage
from pmodels.bubbles.factors.parts import qualified, stacked
from pmodels.bubbles.factors.results import FactorResult
from pmodels.bubbles.model import MixedModel
from pmodels.bubbles.results import MixedFit
from pmodels.core.data.specification import ModelT
from pmodels.core.results.fitted import Fitted
from pmodels.core.spec.view import ModelView
from qml.display import Facts
from qml.inference import Estimate, Fit
from qml.types import CovType


class FactorFit(Fit, FactorResult[ModelT, MixedFit[MixedModel]]):
    """Quasi-maximum likelihood fits of the parts. The likelihood is theirs, not the panel's."""

    def __init__(
        self,
        view: ModelView[ModelT],
        stage: FirstStage,
        lags: int,
        results: Mapping[str, MixedFit[MixedModel]],
        warnings: tuple[str, ...],
        applied: ModelView[ModelT] | None = None,
    ) -> None:
        FactorResult.__init__(self, view, stage, lags, results, warnings, applied)
        estimates = {name: cast(Estimate, x.content) for name, x in self._part_records.items()}
        Fit.__init__(self, _joined(estimates, warnings))

    @property
    def std_err(self) -> pd.Series:
        """Standard errors, which take the factors as known."""
        return stacked({name: result.std_err for name, result in self._results.items()})

    def _heading(self) -> tuple[str, Facts]:
        return "BubbleFactorModel: quasi-maximum likelihood", self._facts()

    def _remarks(self) -> list[str]:
        remarks, params = [glossary(self.params.index), *super()._remarks()], self.params
        if lines := {x: 0 for x in self.boundary if x.startswith("beta[") and params[x] < 1e-3}:
            held = json.dumps(lines) if len(lines) <= 3 else f'{{"{next(iter(lines))}": 0, ...}}'
            remarks.append(f"With beta at zero a part's trend is a line. Use fixed={held}.")
        return remarks

    def _as_fitted(self) -> Fitted:
        return replace(super()._as_fitted(), status=self._estimate.status)


def _joined(each: Mapping[str, Estimate], warnings: tuple[str, ...]) -> Estimate:
    kinds = [k for k in each["f1"].covariances if all(k in e.covariances for e in each.values())]
    params = stacked({name: e.params for name, e in each.items()})
    loglik = sum(e.loglik for e in each.values())
    covariances = _BlockDiagonal({k: [e.covariances[k] for e in each.values()] for k in kinds})
    return Estimate(
        params=params,
        covariances=covariances,
        cov_type=each["f1"].cov_type if each["f1"].cov_type in kinds else "hessian",
        status=stacked({name: e.status for name, e in each.items()}),
        loglik=loglik,
        nobs=sum(e.nobs for e in each.values()),
        n_params=sum(e.n_params for e in each.values()),
        effective_params=sum(e.effective_params for e in each.values()),
        converged=all(e.converged for e in each.values()),
        warnings=warnings,
        positive=tuple(qualified(name, x) for name, e in each.items() for x in e.positive),
        optima=pd.DataFrame([[loglik, *params]], columns=["objective", *params.index]),
    )


class _BlockDiagonal(Mapping[CovType, np.ndarray]):
    """Covariances by kind. With a thousand parts each is large, so it is built on demand."""

    def __init__(self, blocks: dict[CovType, list[np.ndarray]]) -> None:
        self._blocks = blocks

    def __getitem__(self, kind: CovType) -> np.ndarray:
        from scipy.linalg import block_diag

        return block_diag(*self._blocks[kind])

    def __iter__(self) -> Iterator[CovType]:
        return iter(self._blocks)

    def __len__(self) -> int:
        return len(self._blocks)
