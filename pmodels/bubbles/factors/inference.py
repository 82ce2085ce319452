"""The parts' estimates side by side. Given the factors, the parts are independent."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from pmodels.bubbles.factors.parts import qualified, stacked
from pmodels.bubbles.factors.results import FactorResult
from pmodels.core.inference.diagnostics import Diagnosis
from pmodels.core.results.checks import PredictiveCheck
from qml.display import Summarized, Summary
from qml.inference import Estimate, Fit


class FactorFit(FactorResult, Fit):
    """QML fits of the factor model's parts. The likelihood is theirs, not the panel's."""

    @cached_property
    def _estimate(self) -> Estimate:  # type: ignore[override]
        each = {name: result._estimate for name, result in self._results.items()}
        kinds = [
            k for k in each["f1"].covariances if all(k in e.covariances for e in each.values())
        ]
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
            notes=self._notes,
            optima=pd.DataFrame([[loglik, *params]], columns=["objective", *params.index]),
        )

    @property
    def std_err(self) -> pd.Series:
        """Standard errors, which take the factors as known."""
        return stacked({name: result.std_err for name, result in self._results.items()})

    def _heading(self) -> tuple[str, dict[str, Any]]:
        return "BubbleFactorModel: quasi-maximum likelihood", self._facts()

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"kind": "qml"}


class FactorPosterior(FactorResult, Summarized):
    """The posterior of the factor model's parts, conditional on the estimated factors."""

    _is_posterior = True

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each draw, and a column for each label."""
        return stacked({name: result.draws.T for name, result in self._results.items()}).T

    @property
    def params(self) -> pd.Series:
        """Posterior means by label."""
        return stacked({name: result.params for name, result in self._results.items()})

    @property
    def std_err(self) -> pd.Series:
        """Posterior standard deviations."""
        return stacked({name: result.std_err for name, result in self._results.items()})

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every reason to doubt this result."""
        return self._notes

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Equal-tailed credible intervals."""
        return stacked({name: result.conf_int(level) for name, result in self._results.items()})

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ, named as in the model's `pymc_model`: "f1::sigma"."""
        from qml.compat import group, make_idata

        def merged(name: str) -> xr.Dataset:
            datasets = []
            for part, result in self._results.items():
                data = group(result.idata, name)
                own = {*data.variables, *data.dims} - {"chain", "draw"}
                datasets.append(data.rename({key: f"{part}::{key}" for key in own}))
            return xr.merge(datasets, join="inner")

        groups = {name: merged(name) for name in ("posterior", "log_likelihood", "observed_data")}
        statistics = {name: (("chain", "draw"), x) for name, x in self._statistics.items()}
        sample = {name: groups["posterior"][name] for name in ("chain", "draw")}
        return make_idata(groups | {"sample_stats": xr.Dataset(statistics, sample)})

    def diagnose(self) -> Diagnosis:
        """R-hat, effective sample sizes and divergences, over all parts."""
        labels, draws = [], []
        for name, result in self._results.items():
            own = list(result.diagnose().table.index)
            labels += [qualified(name, label) for label in own]
            columns = pd.Index(result.model._table.labels).get_indexer(own)
            draws.append(result._chains.draws[self._common][..., columns])
        return Diagnosis(np.concatenate(draws, axis=2), labels, self._statistics)

    def ppc(self, mode: str | None = None, *, seed: Any = None, **options: Any) -> PredictiveCheck:
        """The posterior predictive check of each part, with the options of a part's own."""
        rng = np.random.default_rng(seed)
        checks = {name: x.ppc(mode, seed=rng, **options) for name, x in self._results.items()}
        observed, replicated = (
            pd.concat(
                {k: getattr(x, key) for k, x in checks.items()}, axis=1, names=["series"]
            ).swaplevel(axis=1)
            for key in ("_observed", "_replicated")
        )
        pit = pd.DataFrame({name: check.pit for name, check in checks.items()})
        words = "each part is simulated afresh; statistics are of its changes if it has a trend"
        return PredictiveCheck(checks["f1"].mode, words, observed, replicated, pit)

    def calibrated(self, **options: Any) -> Self:
        """Each part's draws, stretched to its sandwich covariance."""
        results = {name: result.calibrated(**options) for name, result in self._results.items()}
        added = [
            f"{name}: {note}"
            for name, result in results.items()
            for note in result.warnings[len(self[name].warnings) :]
        ]
        result = type(self)(self._fitted, results, (*self._notes, *added))
        result._model = self._model
        return result

    def summary(self) -> Summary:
        """The factors, every part's table, and every warning."""
        summaries = {name: result.summary() for name, result in self._results.items()}
        table = stacked({name: summary.table for name, summary in summaries.items()})
        if "note" in table:
            table["note"] = table["note"].fillna("")
        diverging = self._statistics["diverging"]
        facts = self._facts() | self._details
        facts["Draws"] = "{} chain(s) of {}, {} divergent".format(*diverging.shape, diverging.sum())
        return Summary("BubbleFactorModel: posterior", facts, table, warnings=self.warnings)

    @property
    def _details(self) -> dict[str, Any]:
        return self["f1"]._details

    @property
    def _common(self) -> tuple[slice, ...]:
        """The chains and draws that every part has. An interrupted one has fewer."""
        shapes = [result._chains.draws.shape[:2] for result in self._results.values()]
        return tuple(slice(size) for size in np.min(shapes, axis=0))

    @property
    def _statistics(self) -> dict[str, np.ndarray]:
        """The sampler's statistics, as those of one draw of all the parts."""
        each = [result._chains.statistics for result in self._results.values()]
        rules: Mapping[str, Any] = {
            "diverging": np.any,
            "tree_depth": np.max,
            "step_size": np.min,
            "acceptance_rate": np.mean,
        }
        return {
            name: rules.get(name, np.sum)([x[name][self._common] for x in each], axis=0)
            for name in each[0]
        }

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"kind": "posterior"}


class _BlockDiagonal(Mapping[str, np.ndarray]):
    """Covariances by kind. With a thousand parts each is large, so it is built on demand."""

    def __init__(self, blocks: dict[str, list[np.ndarray]]) -> None:
        self._blocks = blocks

    def __getitem__(self, kind: str) -> np.ndarray:
        from scipy.linalg import block_diag

        return block_diag(*self._blocks[kind])

    def __iter__(self) -> Iterator[str]:
        return iter(self._blocks)

    def __len__(self) -> int:
        return len(self._blocks)
