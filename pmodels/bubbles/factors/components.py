"""The first stage of the factor model: principal components of a panel's changes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtri

from pmodels.bubbles.factors.lagged import lagged, leading_weights
from pmodels.core.errors import InputError

_SIGNIFICANT = 0.001


@dataclass(frozen=True, eq=False)
class Components:
    """y(t) = centre + unit * (sum over l of by_lag[l] f(t-l)) + v(t).

    f is `weights`' ((y - centre) / unit), over the `complete` series alone. It stands at its first
    value before the sample. With no lags, weights is loadings / n, and loadings' weights is I.
    """

    by_lag: Sequence[pd.DataFrame]
    weights: pd.DataFrame
    centre: pd.Series
    unit: pd.Series
    variance_share: pd.Series

    @property
    def complete(self) -> pd.Index:
        """The series with no gaps."""
        return self.weights.index

    @property
    def lags(self) -> int:
        return len(self.by_lag) - 1

    @property
    def loadings(self) -> pd.DataFrame:
        """Their sum over the lags."""
        return sum(self.by_lag[1:], self.by_lag[0])

    @property
    def exposures(self) -> list[pd.DataFrame]:
        """The loadings of each lag, in each series' own units."""
        return [loadings.mul(self.unit, axis=0) for loadings in self.by_lag]

    @property
    def exposure(self) -> pd.DataFrame:
        """Their sum."""
        return self.loadings.mul(self.unit, axis=0)

    def factors(self, panel: pd.DataFrame) -> pd.DataFrame:
        """The factors of a panel with the same series."""
        return ((panel - self.centre) / self.unit)[self.complete] @ self.weights

    def effect(self, paths: pd.DataFrame) -> pd.DataFrame:
        """What paths of some of the factors, or of their bubbles, add to each series."""
        dates = np.arange(len(paths))
        parts = [
            paths.iloc[np.maximum(dates - lag, 0)].set_axis(paths.index) @ x[paths.columns].T
            for lag, x in enumerate(self.exposures)
        ]
        return sum(parts[1:], parts[0])

    def common(self, factors: pd.DataFrame) -> pd.DataFrame:
        """The part of each series that the factors give, with its centre."""
        return self.effect(factors) + self.centre

    def panel(
        self, factors: np.ndarray, own: np.ndarray, before: pd.DataFrame | None = None
    ) -> np.ndarray:
        """Paths of the series from those of the factors, which follow any `before`.

        It works in place on `own`.
        """
        exposures = [x.to_numpy().T for x in self.exposures]
        own += self.centre.to_numpy()
        for step, lag in np.ndindex(own.shape[1], len(exposures)):
            if lag > step and before is not None:
                own[:, step] += before.to_numpy()[step - lag] @ exposures[lag]
            else:
                own[:, step] += factors[:, max(step - lag, 0)] @ exposures[lag]
        return own

    def delays(self, panel: pd.DataFrame) -> pd.DataFrame:
        """The mean lag, weighted by the squared loadings. NaN where those are within noise."""
        factors, squares = self.factors(panel), [x**2 for x in self.exposures]
        own, total = (panel - self.common(factors)).diff(), sum(squares[1:], squares[0])
        wald = (total * factors.diff().var()).mul(own.count() / own.var(), axis=0)
        mean = sum(lag * square for lag, square in enumerate(squares)) / total
        return mean.where(wald > chdtri(len(squares), _SIGNIFICANT))


def standard_changes(panel: pd.DataFrame, scale: bool = True) -> np.ndarray:
    """The demeaned changes of a complete panel, with unit variance if `scale`."""
    changes = np.diff(panel.to_numpy(), axis=0)
    return (changes - changes.mean(axis=0)) / (changes.std(axis=0) if scale else 1.0)


def principal_components(
    panel: pd.DataFrame, count: int, scale: bool, lags: int = 0, static: int = 0
) -> Components:
    """Estimate from the complete series, and regress the others' changes on the factors'.

    With `lags`, the factors are sought among at least `static` principal components.
    """
    complete = panel.columns[panel.notna().all()]
    changes = standard_changes(panel[complete], scale)
    _, singular, axes = np.linalg.svd(changes, full_matrices=False)
    if count >= (rank := int((singular > 1e-8 * singular[0]).sum())):
        raise InputError(
            f"The panel's changes have rank {rank}, which leaves nothing beside {count} factor(s). "
            "Drop series that duplicate others, or use fewer factors."
        )
    weights = leading_weights(changes, count, static, lags) if lags else axes[:count].T
    design = lagged(changes @ weights, lags)
    slopes = np.linalg.lstsq(design, changes[lags:])[0].reshape(lags + 1, count, -1)
    size, total = np.sqrt(np.square(slopes).sum(axis=0).mean(axis=1)), slopes.sum(axis=0)
    # A factor rises with the panel on balance; if there is no balance, with its largest loading.
    balance = total.sum(axis=1) + 1e-8 * total[np.arange(count), np.abs(total).argmax(axis=1)]
    size *= np.sign(balance)
    explained = [design[:, j::count] @ slopes[:, j] for j in range(count)]
    shares = [np.sum(x**2) / np.sum(changes[lags:] ** 2) for x in explained]

    names = [f"f{j + 1}" for j in range(count)]
    components = Components(
        [pd.DataFrame(x.T / size, complete, names).reindex(panel.columns) for x in slopes],
        pd.DataFrame(weights * size, complete, names),
        panel.mean(),
        panel.diff().std(ddof=0) if scale else pd.Series(1.0, panel.columns),
        pd.Series(shares, names, name="variance_share"),
    )
    if len(others := panel.columns.difference(complete)):
        _regress(components, panel, others)
    return components


def _regress(components: Components, panel: pd.DataFrame, names: pd.Index) -> None:
    """Fill in the loadings and the centres of the series that did not enter the factors."""
    factors, lags = components.factors(panel), components.lags
    design = lagged(np.diff(factors, axis=0), lags)
    design = np.column_stack([design, np.ones(len(design))])
    for name in names:
        steps = np.diff(panel[name])[lags:] / components.unit[name]
        seen = ~np.isnan(steps)
        slopes = np.linalg.lstsq(design[seen], steps[seen])[0][:-1].reshape(lags + 1, -1)
        for loadings, row in zip(components.by_lag, slopes, strict=True):
            loadings.loc[name] = row
    components.centre[names] = (panel - components.effect(factors))[names].mean()
