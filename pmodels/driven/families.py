"""What `ScoreDriven` knows of each law: its parameters' ranges, starts and information."""

import math
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

import numpy as np
import pytensor.tensor as pt

from qml.types import Tensor

Range = Literal["real", "positive", "unit"]
_EXTREME = (1 - np.euler_gamma) ** 2 + math.pi**2 / 6  # in the log scale of a Gumbel law


class Moments(NamedTuple):
    """The data's mean and standard deviation, their robust kin, and those of the positive logs."""

    mean: float
    sd: float
    median: float
    spread: float
    log_mean: float
    log_sd: float

    @classmethod
    def of(cls, y: np.ndarray) -> "Moments":
        """Of complete data that vary."""
        logs, median = np.log(y[y > 0]) if (y > 0).any() else np.zeros(1), np.median(y)
        spread = 1.4826 * np.median(np.abs(y - median)) or y.std()
        return cls(y.mean(), y.std(), median, spread, logs.mean(), logs.std() or 1.0)

    @property
    def shape(self) -> float:
        """That of a gamma law with these moments."""
        return (self.mean / self.sd) ** 2

    @property
    def precision(self) -> float:
        """alpha + beta of a beta law with these moments."""
        return self.mean * (1 - self.mean) / self.sd**2 - 1

    @property
    def dispersion(self) -> float:
        """alpha of a negative binomial law with these moments, or a large one if none has them."""
        return self.mean**2 / max(self.sd**2 - self.mean, 0.05 * abs(self.mean), 1e-12)


class Slot(NamedTuple):
    """One parameter. `information` takes all of them by name, and is that of this one's link."""

    range: Range
    guess: Callable[[Moments], float]
    information: Callable[..., Tensor | float] | None = None


Form = Mapping[str, Slot]


def _known(information: float) -> Callable[..., float]:
    return lambda **_: information


def _trigamma(x: Tensor) -> Tensor:
    return pt.polygamma(1, x)


def _shape_information(alpha: Tensor, **_: Tensor) -> Tensor:
    return alpha**2 * _trigamma(alpha)


def _tail_information(nu: Tensor, **_: Tensor) -> Tensor:
    difference = _trigamma(nu / 2) - _trigamma((nu + 1) / 2)
    return nu**2 * (difference / 4 - (nu + 5) / (2 * nu * (nu + 1) * (nu + 3)))


def _beta_mean_information(mu: Tensor, nu: Tensor) -> Tensor:
    return (nu * mu * (1 - mu)) ** 2 * (_trigamma(mu * nu) + _trigamma((1 - mu) * nu))


def _beta_precision_information(mu: Tensor, nu: Tensor) -> Tensor:
    shares = mu**2 * _trigamma(mu * nu) + (1 - mu) ** 2 * _trigamma((1 - mu) * nu)
    return nu**2 * (shares - _trigamma(nu))


def _located(location: str, scale: str, in_location: float, in_scale: float) -> Form:
    """A location-scale law, given its information at a unit scale."""
    return {
        location: Slot("real", lambda m: m.median, lambda **p: in_location / p[scale] ** 2),
        scale: Slot("positive", lambda m: m.spread, _known(in_scale)),
    }


_MEAN, _SD = Slot("positive", lambda m: m.mean), Slot("positive", lambda m: m.sd)
_DISPERSION, _SHARE = Slot("positive", lambda m: m.dispersion), Slot("unit", lambda m: 0.8)

# Each law's forms, under PyMC's names. The first that has all the varying parameters is taken.
FAMILIES: dict[str, list[Form]] = {
    "Normal": [
        {
            "mu": Slot("real", lambda m: m.mean, lambda mu, sigma: sigma**-2),
            "sigma": _SD._replace(information=_known(2)),
        }
    ],
    "StudentT": [
        {
            "mu": Slot(
                "real", lambda m: m.median, lambda mu, sigma, nu: (nu + 1) / (nu + 3) / sigma**2
            ),
            "sigma": Slot("positive", lambda m: m.spread, lambda nu, **_: 2 * nu / (nu + 3)),
            "nu": Slot("positive", lambda m: 6.0, _tail_information),
        }
    ],
    "Laplace": [_located("mu", "b", 1, 1)],
    "Logistic": [_located("mu", "s", 1 / 3, (3 + math.pi**2) / 9)],
    "Cauchy": [_located("alpha", "beta", 0.5, 0.5)],
    "Gumbel": [_located("mu", "beta", 1, _EXTREME)],
    "SkewNormal": [
        {"mu": Slot("real", lambda m: m.mean), "sigma": _SD, "alpha": Slot("real", lambda m: 0.5)}
    ],
    "LogNormal": [
        {
            "mu": Slot("real", lambda m: m.log_mean, lambda mu, sigma: sigma**-2),
            "sigma": Slot("positive", lambda m: m.log_sd, _known(2)),
        }
    ],
    "HalfNormal": [{"sigma": Slot("positive", lambda m: math.hypot(m.mean, m.sd), _known(2))}],
    "Exponential": [
        {"lam": Slot("positive", lambda m: 1 / m.mean, _known(1))},
        {"scale": _MEAN._replace(information=_known(1))},
    ],
    "Gamma": [
        {
            "alpha": Slot("positive", lambda m: m.shape, _shape_information),
            "beta": Slot("positive", lambda m: m.shape / m.mean, lambda alpha, beta: alpha),
        },
        {"mu": _MEAN, "sigma": _SD},
    ],
    "InverseGamma": [
        {
            "alpha": Slot("positive", lambda m: m.shape + 2, _shape_information),
            "beta": Slot("positive", lambda m: m.mean * (m.shape + 1), lambda alpha, beta: alpha),
        }
    ],
    "Weibull": [
        {
            "alpha": Slot("positive", lambda m: 1.28 / m.log_sd, _known(_EXTREME)),
            "beta": Slot(
                "positive",
                lambda m: math.exp(m.log_mean + 0.45 * m.log_sd),
                lambda alpha, beta: alpha**2,
            ),
        }
    ],
    "Wald": [
        {
            "mu": _MEAN._replace(information=lambda mu, lam: lam / mu),
            "lam": Slot("positive", lambda m: m.shape * m.mean, _known(0.5)),
        }
    ],
    "Beta": [
        {
            "alpha": Slot(
                "positive",
                lambda m: m.mean * m.precision,
                lambda alpha, beta: alpha**2 * (_trigamma(alpha) - _trigamma(alpha + beta)),
            ),
            "beta": Slot(
                "positive",
                lambda m: (1 - m.mean) * m.precision,
                lambda alpha, beta: beta**2 * (_trigamma(beta) - _trigamma(alpha + beta)),
            ),
        },
        {
            "mu": Slot("unit", lambda m: m.mean, _beta_mean_information),
            "nu": Slot("positive", lambda m: m.precision, _beta_precision_information),
        },
    ],
    "Bernoulli": [{"p": Slot("unit", lambda m: m.mean, lambda p: p * (1 - p))}],
    "Geometric": [{"p": Slot("unit", lambda m: 1 / m.mean, lambda p: 1 - p)}],
    "Poisson": [{"mu": _MEAN._replace(information=lambda mu: mu)}],
    "NegativeBinomial": [
        {
            "mu": _MEAN._replace(information=lambda mu, alpha: mu * alpha / (mu + alpha)),
            "alpha": _DISPERSION,
        }
    ],
    "ZeroInflatedPoisson": [{"mu": _MEAN, "psi": _SHARE}],
    "ZeroInflatedNegativeBinomial": [{"mu": _MEAN, "alpha": _DISPERSION, "psi": _SHARE}],
}
