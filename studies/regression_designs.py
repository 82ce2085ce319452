"""The simulation designs of Giraitis, Kapetanios and Li (2024), section 6."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

BETA = np.array([0.5, 0.4, 0.3])
_BURN = 200


def garch(
    rng: np.random.Generator, n: int, omega: float = 1.0, shock: float = 0.2, memory: float = 0.7
) -> np.ndarray:
    """GARCH(1, 1) noise; by default (36)."""
    noise = rng.normal(size=n + _BURN).tolist()
    variance = omega / (1 - shock - memory)
    for t, draw in enumerate(noise):
        noise[t] = draw * variance**0.5
        variance = omega + shock * noise[t] ** 2 + memory * variance
    return np.array(noise[_BURN:])


def draw(
    model: str, rng: np.random.Generator, n: int = 1500, missing: str | None = None
) -> tuple[np.ndarray, pd.DataFrame, np.ndarray]:
    """y, the two regressors and the true coefficients of "6.1" to "6.4" or "AR(2)".

    `missing` is "block" (rows 650 to 850) or "random" (500 rows).
    """
    if model == "AR(2)":
        e = rng.normal(size=n + _BURN + 1)
        y = lfilter([1], [1, -BETA[1], -BETA[2]], BETA[0] + e[1:] * e[:-1])
        return y[-n:], pd.DataFrame({"z2": y[-n - 1 : -1], "z3": y[-n - 2 : -2]}), BETA

    u = np.arange(1, n + 1) / n

    def wave(speed: float) -> np.ndarray:
        return 0.5 * np.sin(speed * np.pi * u) + 1

    def walk() -> np.ndarray:
        return np.abs(rng.normal(size=n).cumsum()) / (2 * n**0.5)

    noise = rng.normal(size=n + _BURN) if model == "6.4" else garch(rng, n + _BURN)
    eta = lfilter([1], [1, -0.5], noise)
    if model == "6.1":
        h, g2, g3, beta = 0.3 * u, 0.4 * u, 0.4 * u, BETA
    elif model == "6.2":
        h, g2, g3, beta = walk() + 0.25, walk() + 0.25, walk() + 0.25, BETA
    elif model == "6.3":
        h, g2, g3, beta = wave(2), wave(1), wave(1), np.c_[wave(0.5), wave(1), wave(2)]
    else:
        h, g2, g3 = wave(2), walk() + 0.25, wave(1)
        beta = np.c_[wave(0.5), wave(1), walk() + 0.3 * u]
    X = pd.DataFrame({"z2": wave(1) + g2 * eta[-n - 1 : -1], "z3": wave(1) + g3 * eta[-n - 2 : -2]})
    y = (np.c_[np.ones(n), X] * beta).sum(axis=1) + h * noise[-n:]
    if missing == "block":
        y[649:850] = np.nan
    elif missing == "random":
        y[rng.choice(n, 500, replace=False)] = np.nan
    return y, X, beta
