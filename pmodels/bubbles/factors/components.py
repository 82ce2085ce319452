"""The first stage of the factor model: principal components of a panel's changes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmodels.core.errors import InputError


@dataclass(frozen=True, eq=False)
class Components:
    """y = centre + unit * (loadings f) + v, where f = loadings' ((y - centre) / unit) / n.

    Only the `complete` series enter f. Over them, loadings' loadings / n is the identity.
    """

    loadings: pd.DataFrame
    centre: pd.Series
    unit: pd.Series
    complete: pd.Index
    variance_share: pd.Series

    @property
    def exposure(self) -> pd.DataFrame:
        """The loadings in each series' own units."""
        return self.loadings.mul(self.unit, axis=0)

    def factors(self, panel: pd.DataFrame) -> pd.DataFrame:
        """The factors of a panel with the same series."""
        standard = ((panel - self.centre) / self.unit)[self.complete]
        return standard @ self.loadings.loc[self.complete] / len(self.complete)

    def common(self, factors: pd.DataFrame) -> pd.DataFrame:
        """The part of each series that the factors give, with its centre."""
        return factors @ self.exposure.T + self.centre

    def panel(self, factors: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Paths of the series from those of the factors. It works in place on `own`."""
        exposure = self.exposure.to_numpy().T
        for step in range(own.shape[1]):
            own[:, step] += factors[:, step] @ exposure + self.centre.to_numpy()
        return own


def standard_changes(panel: pd.DataFrame, scale: bool = True) -> np.ndarray:
    """The demeaned changes of a complete panel, with unit variance if `scale`."""
    changes = np.diff(panel.to_numpy(), axis=0)
    return (changes - changes.mean(axis=0)) / (changes.std(axis=0) if scale else 1.0)


def principal_components(panel: pd.DataFrame, count: int, scale: bool) -> Components:
    """Estimate from the complete series, and regress the others' changes on the factors'."""
    complete = panel.columns[panel.notna().all()]
    changes = standard_changes(panel[complete], scale)
    _, singular, axes = np.linalg.svd(changes, full_matrices=False)
    if count >= (rank := int((singular > 1e-8 * singular[0]).sum())):
        raise InputError(
            f"The panel's changes have rank {rank}, which leaves nothing beside {count} factor(s). "
            "Drop series that duplicate others, or use fewer factors."
        )
    axes = axes[:count].T
    # A factor rises with the panel on balance; if there is no balance, with its largest loading.
    balance = axes.sum(axis=0) + 1e-8 * axes[np.abs(axes).argmax(axis=0), np.arange(count)]
    names = [f"f{j + 1}" for j in range(count)]
    loadings = pd.DataFrame(np.nan, panel.columns, names)
    loadings.loc[complete] = np.sqrt(len(complete)) * axes * np.sign(balance)

    unit = panel.diff().std(ddof=0) if scale else pd.Series(1.0, panel.columns)
    shares = pd.Series((singular**2 / (singular @ singular))[:count], names, name="variance_share")
    components = Components(loadings, panel.mean(), unit, complete, shares)
    factors = components.factors(panel)
    design = np.column_stack([factors.diff(), np.ones(len(panel))])
    for name in panel.columns.difference(complete):
        steps = panel[name].diff().to_numpy() / unit[name]
        seen = ~np.isnan(steps)
        loadings.loc[name] = np.linalg.lstsq(design[seen], steps[seen])[0][:count]
        components.centre[name] = (panel[name] - unit[name] * factors @ loadings.loc[name]).mean()
    return components
