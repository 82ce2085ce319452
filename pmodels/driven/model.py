"""A model from the user's own equations."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from pmodels.core.data.frames import Data
from pmodels.core.errors import InputError
from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import Prior, Priors, as_prior, support
from pmodels.core.spec.table import as_mapping
from pmodels.driven.base import DrivenModel
from pmodels.driven.equations import Functions, State, trace
from pmodels.driven.results import DrivenFit, DrivenPosterior
from pmodels.driven.starts import from_data, from_priors
from qml.types import ByLabel, Tensor

_RESERVED = ("y", "X", "rows", "seen", "sample", "y_observed")


class ObservationDriven(
    DrivenModel[DrivenFit["ObservationDriven"], DrivenPosterior["ObservationDriven"]]
):
    """Your own model, from three functions in PyTensor operations.

        y(t) ~ law(state(t), p)
        state(t+1) = update(state(t), y(t), p),    state(1) = initial(y, p)

    `p` is a dict of the parameters. The state is a scalar, a vector, or a dict of them.

    Parameters
    ----------
    y
        One series, or several in columns. It may have missing values.
    law
        `law(state, p)` returns any PyMC distribution with the shape of one date of y, such as
        `pm.Normal.dist(0, state)`.
    update
        `update(state, y, p)` returns the next state.
    initial
        `initial(y, p)` returns the first state. Its y holds the observed dates of the fitted
        sample, also after `apply`.
    priors
        Declares each parameter, as `{"mu": pm.Normal.dist(0, 1)}`. Its prior gives its shape, its
        range and its starting values, for `qml()` too.
    X
        Regressors. `law` and `update` then get the date's row too, as the keyword `x`.
    missing
        `missing(state, p)` is the state after a missing date. By default it stays as it is.
    fixed
        Values to hold, by label.

    Examples
    --------
    An ARCH(1) model, whose state is the variance:

    >>> import pmodels, pymc as pm
    >>> model = pmodels.ObservationDriven(
    ...     pmodels.datasets.crude()["wti"].diff().dropna(),
    ...     law=lambda state, p: pm.Normal.dist(0, state**0.5),
    ...     update=lambda state, y, p: p["omega"] + p["alpha"] * y**2,
    ...     initial=lambda y, p: y.var(),
    ...     priors={"omega": pm.HalfNormal.dist(1), "alpha": pm.Beta.dist(2, 8)},
    ... )
    >>> variance = model.qml().states

    References
    ----------
    Cox (1981). Statistical analysis of time series: some recent developments.
    """

    def __init__(
        self,
        y: Data,
        law: Callable[..., Tensor],
        update: Callable[..., State],
        initial: Callable[..., State],
        priors: Priors,
        X: Data | None = None,
        *,
        missing: Callable[..., State] | None = None,
        fixed: ByLabel | None = None,
        _sample: np.ndarray | None = None,
    ) -> None:
        functions = {"law": law, "update": update, "initial": initial, "missing": missing}
        for name, function in functions.items():
            if not callable(function) and (name != "missing" or function is not None):
                example = "lambda y, p: 1.0" if name == "initial" else "a def or a lambda"
                raise InputError(f"{name} must be a function, such as {example}; got {function!r}.")
        y = self._take(y, X, _sample)
        self._declared = _declared(priors)
        shapes = {name: _shape(prior) for name, prior in self._declared.items()}
        parts = Functions(law, update, initial, missing)
        self._equations = trace(parts, shapes, y.shape[1:], len(self._design.columns))

        held = as_mapping({} if fixed is None else fixed, "fixed")
        open_blocks = [
            b for b in self._blocks() if b.name not in held and set(b.labels) - set(held)
        ]
        flat = {block.name: block.prior for block in open_blocks}
        super().__init__(y=y, **functions, priors=flat, fixed=fixed, _sample=_sample)
        arguments = {**self._specification.arguments, "priors": self._declared}
        self._specification = replace(self._specification, arguments=arguments)

    def _blocks(self) -> list[Parameter]:
        blocks = []
        for name, prior in self._declared.items():
            keys = [", ".join(map(str, index)) for index in np.ndindex(_shape(prior))]
            if is_array := bool(_shape(prior)):
                prior = Prior(prior.family, **{k: x.ravel() for k, x in prior.parameters.items()})
            lower, upper = support(prior)
            ends = float(np.min(lower)), float(np.max(upper))
            blocks.append(
                Parameter(name, prior, keys if is_array else None, lower=ends[0], upper=ends[1])
            )
        return blocks

    def _candidates(self) -> Iterator[Values]:
        blocks = self._table.blocks
        draws = from_priors(blocks)
        yield (medians := next(draws))
        yield from from_data(blocks, medians, self._sample)
        yield from draws


def _declared(priors: Priors) -> dict[str, Prior]:
    """Each prior, with parameters of the shape of what it declares."""
    if not isinstance(priors, Mapping) or not priors:
        raise InputError('priors must declare each parameter, as {"mu": pm.Normal.dist(0, 1)}.')
    declared = {}
    for name, given in priors.items():
        if not isinstance(name, str) or not name.isidentifier() or name in _RESERVED:
            raise InputError(f"A parameter cannot be named {name!r}. Rename it in priors.")
        prior = as_prior(name, given)
        shape = _shape(prior) if isinstance(given, Prior) else given.type.shape
        if None in shape:
            raise InputError(f"The prior for {name} needs a shape of plain numbers.")
        # `as_prior` drops the axes of length one, which the distribution's own parameters have.
        own = prior.parameters.values() if isinstance(given, Prior) else _with_axes(prior, given)
        spread = (np.broadcast_to(x, shape) for x in own)
        declared[name] = Prior(prior.family, **dict(zip(prior.parameters, spread, strict=True)))
    return declared


def _with_axes(prior: Prior, given: Tensor) -> list[np.ndarray]:
    originals = given.owner.op.dist_params(given.owner)[-len(prior.parameters) :]
    pairs = zip(prior.parameters.values(), originals, strict=True)
    return [x.reshape(like.type.shape) if x.ndim else x for x, like in pairs]


def _shape(prior: Prior) -> tuple[int, ...]:
    return np.broadcast_shapes(*(x.shape for x in prior.parameters.values()))
