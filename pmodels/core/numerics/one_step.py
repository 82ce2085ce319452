"""A model's one-step prediction errors, with the law that it claims for them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

Innovations = Literal["normal", "student_t"]


@dataclass(frozen=True, eq=False)
class OneStep:
    """errors / scale is standard normal, or Student-t with `nu` degrees of freedom.

    Attributes
    ----------
    errors
        Shaped like y, and NaN where the likelihood does not score them.
    scale
        Anything that broadcasts against `errors`.
    correlation
        Between the series, if there are several.
    """

    errors: np.ndarray
    scale: np.ndarray | float
    nu: float = np.inf
    correlation: np.ndarray | None = None

    @property
    def standardized(self) -> np.ndarray:
        """errors / scale."""
        return self.errors / self.scale

    @property
    def pit(self) -> np.ndarray:
        """The probability integral transform, which is uniform if the law is right."""
        z = self.standardized
        return special.ndtr(z) if np.isinf(self.nu) else special.stdtr(self.nu, z)

    def quantile(self, probabilities: np.ndarray) -> np.ndarray:
        """Quantiles of the standardised errors' law."""
        if np.isinf(self.nu):
            return special.ndtri(probabilities)
        return special.stdtrit(self.nu, probabilities)

    def last_log_density(self) -> float:
        """The joint log density of the last date's errors, or NaN if none of them is scored."""
        z = np.atleast_1d(self.standardized[-1])
        scale = np.atleast_1d(np.broadcast_to(self.scale, self.errors.shape)[-1])
        seen, nu = np.isfinite(z), self.nu
        if not seen.any():
            return np.nan
        matrix = (np.eye(len(z)) if self.correlation is None else self.correlation)[seen][:, seen]
        count, square = seen.sum(), z[seen] @ np.linalg.solve(matrix, z[seen])
        constant = -np.log(scale[seen]).sum() - np.linalg.slogdet(matrix)[1] / 2
        if np.isinf(nu):
            return float(constant - (count * np.log(2 * np.pi) + square) / 2)
        constant += special.gammaln((nu + count) / 2) - special.gammaln(nu / 2)
        return float(
            constant - (count * np.log(nu * np.pi) + (nu + count) * np.log1p(square / nu)) / 2
        )

    def redraw(self, y: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Standardised errors from that law, with the same gaps, and y with them for its own."""
        z = standard_noise(self.errors.shape, self.nu, rng, self.correlation)
        z = np.where(np.isnan(self.errors), np.nan, z)
        return z, y + np.nan_to_num(z * self.scale - self.errors)


def standard_noise(
    shape: tuple[int, ...], nu: float, rng: np.random.Generator, matrix: np.ndarray | None = None
) -> np.ndarray:
    """Normal or Student-t draws. With a scale `matrix`, the last axis is one multivariate draw."""
    z = rng.standard_normal(shape)
    if matrix is not None:
        z, shape = z @ np.linalg.cholesky(matrix).T, (*shape[:-1], 1)
    return z if np.isinf(nu) else z / np.sqrt(rng.chisquare(nu, shape) / nu)
