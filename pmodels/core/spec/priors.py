"""Priors as plain data, so that they print, compare and save without a pickle."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pmodels.core.errors import InputError
from qml.types import Tensor

Family = Literal[
    "Normal",
    "StudentT",
    "Cauchy",
    "Laplace",
    "Logistic",
    "HalfNormal",
    "HalfStudentT",
    "HalfCauchy",
    "LogNormal",
    "Exponential",
    "Gamma",
    "InverseGamma",
    "Pareto",
    "Beta",
    "Uniform",
    "Triangular",
    "TruncatedNormal",
    "LKJ",
]
Support = tuple[np.ndarray | float, np.ndarray | float]


def _real(**_: np.ndarray) -> tuple[float, float]:
    return -np.inf, np.inf


def _positive(**_: np.ndarray) -> tuple[float, float]:
    return 0.0, np.inf


def _between(lower: np.ndarray, upper: np.ndarray, **_: np.ndarray) -> Support:
    return lower, upper


# For each family: PyMC's names for its parameters, in the order of its graph, and its support.
_FAMILIES: dict[Family, tuple[tuple[str, ...], Callable[..., Support]]] = {
    "Normal": (("mu", "sigma"), _real),
    "StudentT": (("nu", "mu", "sigma"), _real),
    "Cauchy": (("alpha", "beta"), _real),
    "Laplace": (("mu", "b"), _real),
    "Logistic": (("mu", "s"), _real),
    "HalfNormal": (("sigma",), _positive),
    "HalfStudentT": (("nu", "sigma"), _positive),
    "HalfCauchy": (("beta",), _positive),
    "LogNormal": (("mu", "sigma"), _positive),
    "Exponential": (("lam",), _positive),
    "Gamma": (("alpha", "beta"), _positive),
    "InverseGamma": (("alpha", "beta"), _positive),
    "Pareto": (("alpha", "m"), lambda alpha, m: (m, np.inf)),
    "Beta": (("alpha", "beta"), lambda **_: (0.0, 1.0)),
    "Uniform": (("lower", "upper"), _between),
    "Triangular": (("lower", "c", "upper"), _between),
    "TruncatedNormal": (("mu", "sigma", "lower", "upper"), _between),
    "LKJ": (("eta",), lambda **_: (-1.0, 1.0)),
}
_DEFAULTS = {"mu": 0.0, "lower": -np.inf, "upper": np.inf}


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Prior:
    """A distribution by PyMC's names, such as `Prior("Normal", mu=1, sigma=0.1)`.

    A parameter is a number, or an array with one entry for each element. Wherever a `Prior` is
    accepted, so is PyMC's own form, `pm.Normal.dist(1, 0.1)`.
    """

    family: Family
    parameters: dict[str, np.ndarray]

    def __init__(self, family: Family, **parameters: ArrayLike) -> None:
        if family not in _FAMILIES:
            raise InputError(f"Unknown prior {family!r}. Choose from {', '.join(_FAMILIES)}.")
        names = _FAMILIES[family][0]
        given = {name: value for name, value in _DEFAULTS.items() if name in names} | parameters
        if set(given) != set(names):
            raise InputError(f"A {family} prior takes {', '.join(names)}; got {list(parameters)}.")
        try:
            numbers = {name: np.array(given[name], dtype=float) for name in names}
        except (TypeError, ValueError):
            raise InputError(f"The parameters of a {family} prior must be numbers.") from None
        object.__setattr__(self, "family", family)
        object.__setattr__(self, "parameters", numbers)
        self._check()

    def __repr__(self) -> str:
        return f"{self.family}({', '.join(f'{k}={_show(v)}' for k, v in self.parameters.items())})"

    def _check(self) -> None:
        for name, value in self.parameters.items():
            is_bound = name in ("lower", "upper")
            is_location = name in ("mu", "c") or (self.family, name) == ("Cauchy", "alpha")
            may_be_infinite = is_bound and self.family == "TruncatedNormal"
            if np.isnan(value).any() or not (may_be_infinite or np.isfinite(value).all()):
                raise InputError(f"In {self}, {name} must be a finite number.")
            if not (is_bound or is_location or (value > 0).all()):
                raise InputError(f"In {self}, {name} must be positive.")
        if not np.all(np.less(*support(self))):
            raise InputError(f"In {self}, lower must be below upper.")
        if "c" in self.parameters:
            lower, peak, upper = self.parameters.values()
            if not np.all((lower <= peak) & (peak <= upper)):
                raise InputError(f"In {self}, c must lie between lower and upper.")


Priors: TypeAlias = Mapping[str, Prior | Tensor]
"""By name: a `Prior`, or PyMC's `pm.X.dist(...)`."""


def support(prior: Prior) -> Support:
    """The ends of its range."""
    return _FAMILIES[prior.family][1](**prior.parameters)


def quantile(prior: Prior, probability: np.ndarray) -> np.ndarray:
    """Of each element. The last axis of `probability` runs over them."""
    from scipy import stats

    a, b, c, d = [*prior.parameters.values(), *[np.array(np.nan)] * 3][:4]
    q = probability
    quantiles: dict[str, Callable[[], np.ndarray]] = {
        "Normal": lambda: stats.norm.ppf(q, a, b),
        "StudentT": lambda: stats.t.ppf(q, a, b, c),
        "Cauchy": lambda: stats.cauchy.ppf(q, a, b),
        "Laplace": lambda: stats.laplace.ppf(q, a, b),
        "Logistic": lambda: stats.logistic.ppf(q, a, b),
        "HalfNormal": lambda: stats.halfnorm.ppf(q, 0, a),
        "HalfStudentT": lambda: stats.t.ppf((1 + q) / 2, a, 0, b),
        "HalfCauchy": lambda: stats.halfcauchy.ppf(q, 0, a),
        "LogNormal": lambda: np.exp(stats.norm.ppf(q, a, b)),
        "Exponential": lambda: stats.expon.ppf(q) / a,
        "Gamma": lambda: stats.gamma.ppf(q, a) / b,
        "InverseGamma": lambda: stats.invgamma.ppf(q, a) * b,
        "Pareto": lambda: stats.pareto.ppf(q, a) * b,
        "Beta": lambda: stats.beta.ppf(q, a, b),
        "Uniform": lambda: a + (b - a) * q,
        "Triangular": lambda: stats.triang.ppf(q, (b - a) / (c - a), a, c - a),
        "TruncatedNormal": lambda: stats.truncnorm.ppf(q, (c - a) / b, (d - a) / b, a, b),
    }
    if prior.family not in quantiles:
        raise InputError(f"A {prior.family} prior is for a correlation matrix, not for a number.")
    return np.asarray(quantiles[prior.family]())


def select(prior: Prior, positions: int | slice | list[int], size: int) -> Prior:
    """The prior of some elements of a vector of `size`."""
    if any(value.shape not in ((), (size,)) for value in prior.parameters.values()):
        raise InputError(f"The parameters of {prior} must be numbers, or have length {size}.")
    spread = {k: np.broadcast_to(v, size)[positions] for k, v in prior.parameters.items()}
    return Prior(prior.family, **spread)


def as_prior(name: str, prior: object) -> Prior:
    """`prior` itself, or the `Prior` that equals a `pm.X.dist(...)` with numeric parameters."""
    if isinstance(prior, Prior):
        return prior
    node = getattr(prior, "owner", None)
    kind = type(getattr(node, "op", None)).__name__.removesuffix("RV").removeprefix("PyMC")
    kind = {"InvGamma": "InverseGamma", "BetaClipped": "Beta"}.get(kind, kind)
    family = next((known for known in _FAMILIES if known == kind), None)
    if node is None or family is None:
        raise InputError(
            f"The prior for {name} must be a pmodels.Prior, or pm.X.dist(...) for X in "
            f"{', '.join(list(_FAMILIES)[:-1])}. For any other, use model.likelihood() in a "
            "pm.Model of your own; to hold a value, use fixed=."
        )
    values = [_constant(name, value) for value in node.op.dist_params(node)]
    if family == "HalfNormal":
        values = values[-1:]  # its graph carries a location of zero
    if family in ("Exponential", "Gamma"):
        values[-1] = 1 / values[-1]  # their graphs hold the scale
    return Prior(family, **dict(zip(_FAMILIES[family][0], values, strict=True)))


def _constant(name: str, tensor: Tensor) -> np.ndarray:
    from qml.compiler import GraphFunction

    if tensor.owner is None and isinstance(getattr(tensor, "data", None), np.ndarray):
        return np.squeeze(tensor.data)
    function = GraphFunction([], [tensor], "numpy")
    if function.shared:
        raise InputError(
            f"The prior for {name} depends on other variables. Give it numbers, or use "
            "model.likelihood() in a pm.Model of your own."
        )
    return np.squeeze(function.bind()()[0])


def _show(value: np.ndarray) -> str:
    if np.ptp(value.ravel().clip(-1e308, 1e308)) == 0:
        return f"{value.flat[0]:.3g}"
    shown = [f"{number:.3g}" for number in value.flat[:4]]
    return f"[{', '.join(shown)}{', ...' if value.size > 4 else ''}]"
