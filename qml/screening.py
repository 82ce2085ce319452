"""The models that have no likelihood to maximise, each refused with its reason."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from pytensor.compile import SharedVariable
from pytensor.gradient import NullTypeGradError
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors
from pytensor.graph.utils import MethodNotDefined
from pytensor.tensor.exceptions import ShapeError

from qml.compat import pymc as pm
from qml.errors import InputError, listed
from qml.graph import initial_point
from qml.native.elementwise import name_of
from qml.types import Tensor

_BATCHES = (
    "The model uses pm.Minibatch or total_size, so its likelihood is that of one batch, scaled up. "
    "Give it the whole of the data, with neither."
)
_REFUSED_OPS = {
    "MinibatchOp": _BATCHES,
    "MinibatchRandomVariable": _BATCHES,
    "SimulatorRV": "The model uses pm.Simulator, which has no likelihood to maximise.",
}
_TAIL_OPS = ("CheckParameterValue", "Erf", "Erfc", "Erfcx")


def screen(model: pm.Model, likelihood: str | Sequence[str] | None) -> list[Tensor]:
    """Refuse a model that cannot be served. Returns the Potentials that `likelihood` names."""
    if not isinstance(model, pm.Model):
        raise InputError(f"Expected a pymc.Model; got {type(model).__name__}.")
    potentials = {x.name: x for x in model.potentials}
    names = [likelihood] if isinstance(likelihood, str) else likelihood
    if names is not None and not isinstance(names, list | tuple):
        raise InputError(f"likelihood takes the names of Potentials; got {likelihood!r}.")
    names = [str(getattr(x, "name", x)) for x in names or ()]
    if unknown := [x for x in names if x not in potentials]:
        raise InputError(
            f"likelihood takes the names of Potentials, and {unknown[0]!r} is none. The model "
            f"has: {listed(potentials) or 'none'}. Observed variables always count."
        )
    if not model.observed_RVs and not names:
        remedy = f" If Potentials hold it, pass likelihood={list(potentials)}." * bool(potentials)
        raise InputError(f"The model has no observed variable, so it has no likelihood.{remedy}")
    if not model.free_RVs:
        raise InputError("The model has no free parameter to estimate.")
    for variable in model.free_RVs:
        if variable.name.endswith("_unobserved"):
            raise InputError(
                f"{variable.name!r} holds imputed missing values, and maximising over them would "
                "bias the estimates. Drop the missing rows from the observed data."
            )
        if not variable.dtype.startswith("float"):
            raise InputError(
                f"{variable.name!r} is discrete, so it has no gradient. It must be integrated out "
                "(summed over), as pm.Mixture does for a latent class."
            )
    data = [model.rvs_to_values[x] for x in model.observed_RVs]
    for x in ancestors([*model.observed_RVs, *data, *model.potentials]):
        for kind in type(x.owner.op).__mro__ if x.owner else ():
            if kind.__name__ in _REFUSED_OPS:
                raise InputError(_REFUSED_OPS[kind.__name__])
    with shapes_explained("the priors"):
        initial_point(model)
    return [potentials[name] for name in dict.fromkeys(names)]


def may_hold_data(model: pm.Model, potential: Tensor) -> bool:
    """Whether a Potential reads an array or a distribution, as a plain penalty does not."""
    for x in ancestors([potential], blockers=model.free_RVs):
        if x in model.free_RVs:
            continue
        if isinstance(x, SharedVariable) or (isinstance(x, Constant) and np.size(x.data) > 2):
            return True
        if x.owner and name_of(getattr(x.owner.op, "scalar_op", x.owner.op)) in _TAIL_OPS:
            return True
    return False


@contextmanager
def shapes_explained(where: str) -> Iterator[None]:
    """Turn what PyTensor or NumPy raise on arrays that do not fit into our own error."""
    try:
        yield
    except InputError:
        raise
    except NotImplementedError as error:
        raise InputError(f"PyMC has no log density for {where}: {_cause(error)}") from error
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"The density of {where} is undefined at the start: {_cause(error)}. Give a start."
        ) from error
    except (AssertionError, IndexError, ShapeError, TypeError, ValueError) as error:
        if "Random variables detected" in str(error):
            raise InputError(
                f"The density of {where} depends on a random draw that is no variable of the "
                "model, such as one made by .dist(). It must be integrated out."
            ) from error
        raise InputError(
            f"The shapes or indices in {where} do not fit: {_cause(error)}. Check that the "
            "observed data, the regressors and the parameters have matching lengths."
        ) from error


@contextmanager
def gradient_explained() -> Iterator[None]:
    """The same for an Op that cannot be differentiated."""
    try:
        yield
    except (MethodNotDefined, NotImplementedError, NullTypeGradError) as error:
        raise InputError(
            f"The likelihood has no gradient ({_cause(error)}). Write it in PyTensor's own "
            "operations, or give your Op a gradient."
        ) from error


def _cause(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(". ") or type(error).__name__
