"""The simulation designs of Subba Rao (2009), drawn without the library's own simulator."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from pmodels import StochasticRegression

LENGTH = 500
_BURN = 300
_DEGREES = 6


def process(rng: np.random.Generator, phi: tuple[float, ...], n: int) -> np.ndarray:
    """An autoregression driven by Student-t(6) shocks, whose variance is 1.5."""
    return lfilter([1], np.r_[1, -np.array(phi)], rng.standard_t(_DEGREES, n + _BURN))[_BURN:]


def stationary_sd(phi: tuple[float, ...]) -> float:
    """The standard deviation of `process`."""
    responses = lfilter([1], np.r_[1, -np.array(phi)], np.eye(1, 2000)[0])
    return float(np.sqrt(responses @ responses * _DEGREES / (_DEGREES - 2)))


@dataclass(frozen=True)
class Design:
    """y(t) = (beta + alpha(t)) x(t) + e(t), with x(t) = sin(0.01 t) + wave cos(0.05 t)."""

    beta: float
    coefficient: tuple[float, ...]
    error: tuple[float, ...]
    wave: float = 1.0

    @property
    def truth(self) -> pd.Series:
        processes = {"x": self.coefficient, "error": self.error}
        values = {"beta[x]": self.beta}
        for name, phi in processes.items():
            values |= {f"phi[{name}, {lag + 1}]": value for lag, value in enumerate(phi)}
        return pd.Series(values | {f"sd[{x}]": stationary_sd(phi) for x, phi in processes.items()})

    def regressor(self, n: int = LENGTH) -> np.ndarray:
        t = np.arange(1, n + 1)
        return np.sin(0.01 * t) + self.wave * np.cos(0.05 * t)

    def draw(self, rng: np.random.Generator, n: int = LENGTH) -> tuple[np.ndarray, np.ndarray]:
        """y and x."""
        x = self.regressor(n)
        return (self.beta + process(rng, self.coefficient, n)) * x + process(rng, self.error, n), x

    def model(self, y: np.ndarray, x: np.ndarray, engine: str = "op") -> StochasticRegression:
        orders = len(self.coefficient), len(self.error)
        return StochasticRegression(y, x, *orders, intercept=False, engine=engine)


MODELS = {
    1: Design(2.0, (0.7,), ()),
    2: Design(2.0, (0.7,), (-0.6,)),
    3: Design(0.0, (1.5, -0.75), (1.2, -0.3), wave=0.0),
}


def shenandoah(rng: np.random.Generator, n: int = 600) -> tuple[np.ndarray, np.ndarray]:
    """y and X from the paper's fitted model of air pollution, on standard normal regressors."""
    X = rng.normal(size=(n, 3))
    shocks = np.column_stack([process(rng, (), n) for _ in range(4)]) / stationary_sd(())
    coefficients = [0.255, 4.58, 1.79] + shocks[:, :3] * [0.0, 1.157, 0.84]
    return np.sum(coefficients * X, axis=1) + 1.296 * shocks[:, 3], X
