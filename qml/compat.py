"""Every difference between PyMC 5 (ArviZ 0.23) and PyMC 6 (ArviZ 1) that the project meets."""

import warnings
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from typing import TYPE_CHECKING, Self, TypeAlias

import numpy as np
import xarray as xr

from qml.types import Tensor

with warnings.catch_warnings():
    # ArviZ 0.23 announces version 1 on import, once a day.
    warnings.simplefilter("ignore", FutureWarning)
    import pymc as pymc

_ARVIZ_1 = int(version("arviz").partition(".")[0]) >= 1
_PYMC_5 = pymc.__version__.startswith("5.")

if TYPE_CHECKING or _ARVIZ_1:
    InferenceData: TypeAlias = xr.DataTree
else:
    from arviz import InferenceData


class _Distinct(list[Tensor]):
    """A list to which `+=` adds only what it lacks."""

    def __iadd__(self, variables: Iterable[Tensor]) -> Self:  # type: ignore[override, misc]
        self.extend([x for x in variables if x not in self])
        return self


def new_model() -> pymc.Model:
    """An empty model, outside any open one, that never needs `drop_repeated_observed`."""
    model = pymc.Model(model=None)
    if _PYMC_5:
        model.observed_RVs = _Distinct()
    return model


def drop_repeated_observed(model: pymc.Model) -> None:
    """Undo what PyMC 5's `sample_posterior_predictive` does: it lists each observed one again."""
    if len(distinct := dict.fromkeys(model.observed_RVs)) < len(model.observed_RVs):
        list.__setitem__(model.observed_RVs, slice(None), distinct)  # its own class forbids this


def make_idata(groups: Mapping[str, xr.Dataset]) -> InferenceData:
    """The container that the installed ArviZ works on."""
    return xr.DataTree.from_dict(dict(groups)) if _ARVIZ_1 else InferenceData(**groups)


def group(idata: InferenceData, name: str) -> xr.Dataset:
    """One group of that container, as a dataset."""
    return idata[name].to_dataset() if isinstance(idata, xr.DataTree) else idata[name]


def groups(idata: InferenceData) -> dict[str, xr.Dataset]:
    """All of its groups, by name."""
    return {str(name): group(idata, str(name)) for name in idata}


def pointwise_loo(idata: InferenceData) -> tuple[np.ndarray, np.ndarray]:
    """Each observation's PSIS leave-one-out log density and Pareto k, without ArviZ's warning."""
    import arviz as az

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        loo = az.loo(idata, pointwise=True)
    return (loo.elpd_i if _ARVIZ_1 else loo.loo_i).to_numpy(), loo.pareto_k.to_numpy()


def convergence(draws: np.ndarray) -> dict[str, np.ndarray]:
    """R-hat and effective sample sizes of draws with the axes chain, draw and parameter."""
    import arviz as az

    # Halving the chains, as R-hat does anyway, gives even a single chain something to agree with.
    halves = (
        np.stack(np.split(draws[0, : draws.shape[1] // 2 * 2], 2)) if len(draws) == 1 else draws
    )
    whole, split = (xr.Dataset({"x": (("chain", "draw", "label"), x)}) for x in (draws, halves))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        measures = {
            "r_hat": az.rhat(split),
            "ess_bulk": az.ess(whole, method="bulk"),
            "ess_tail": az.ess(whole, method="tail", prob=(0.05, 0.95)),
        }
    return {name: np.asarray(values["x"]) for name, values in measures.items()}
