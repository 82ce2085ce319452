"""The exact predictive law of a noncausal component with one lead, in units of sigma.

u is a Markov chain. With p the density of the shock and l the stationary density of u, the density
of u(T+1) = y given u(T) = x is p(x - psi y) l(y) / l(x).
"""

import numpy as np
from scipy.special import gammaln, kve, zeta

from pmodels.bubbles.process.dynamics import log_density, memory
from pmodels.core.errors import InputError

_GRID = 2**16
_NODES = 150


class OneLead:
    """The chain u(t) = psi u(t+1) + eps(t), with Student-t shocks."""

    def __init__(self, psi: float, nu: float) -> None:
        from scipy.interpolate import CubicSpline

        self.psi, self.nu = psi, nu
        weights = np.abs(psi) ** np.arange(2 * memory(np.array([psi]), nu))
        power = min(nu, 2.0)
        self.spread = np.sum(weights**power) ** (1 / power)

        # l is the Fourier transform of the product of the shocks' characteristic functions.
        # That product is smooth in log frequency, so it is evaluated sparsely and interpolated.
        step = self.spread / 25
        frequencies = 2 * np.pi * np.fft.rfftfreq(_GRID, step)[1:]
        knots = np.geomspace(frequencies[0], frequencies[-1], 400)
        log_product = _log_characteristic(np.outer(knots, weights[weights > 0]), nu).sum(axis=1)
        product = np.exp(CubicSpline(np.log(knots), log_product)(np.log(frequencies)))
        density = np.fft.irfft(np.r_[1.0, product])[: _GRID // 32] / step
        # The transform is periodic: take off the tails of the neighbouring copies.
        one_tail = np.sum(weights**nu) * np.exp(log_density(np.array(_GRID * step), nu))
        density -= 2 * zeta(nu + 1) * one_tail

        # Further out rounding takes over, and l continues as the power tail of p.
        density = density[: np.argmax(np.r_[density, 0.0] < 1e-12 * density[0])]
        self.edge = step * (len(density) - 1)
        self._log_body = CubicSpline(step * np.arange(len(density)), np.log(density))

    def log_stationary(self, y: np.ndarray) -> np.ndarray:
        """log l(y)."""
        size = np.abs(y)
        tail = (self.nu + 1) * np.log(np.maximum(size / self.edge, 1.0))
        return self._log_body(np.minimum(size, self.edge)) - tail

    def density(self, y: np.ndarray, x: float) -> np.ndarray:
        """The density of u(T+1) = y given u(T) = x."""
        self._cells(np.array([x]))
        log_ratio = self.log_stationary(y) - self.log_stationary(np.array(x))
        return np.exp(log_density(x - self.psi * y, self.nu) + log_ratio)

    def sample(self, x: float, steps: int, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Paths of u(T+1), ..., u(T+steps), one in each row."""
        paths = np.full((draws, steps + 1), float(x))
        for block in np.array_split(paths, 1 + draws // 2000):
            for t in range(steps):
                block[:, t + 1] = self._step(block[:, t], rng.random(len(block)))
        return paths[:, 1:]

    def _step(self, x: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """Invert the distribution function of the transition from each x."""
        middle, width, mass = self._cells(x)
        total = np.cumsum(mass, axis=1)
        target = uniform * total[:, -1]
        cell = np.arange(len(x)), (total < target[:, None]).sum(axis=1)
        return middle[cell] + width[cell] * (0.5 - (total[cell] - target) / mass[cell])

    def _cells(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The middle, width and probability of cells that crowd round a transition's peaks."""
        reach = np.sinh(np.linspace(-1, 1, _NODES) * (6 + 8 / self.nu))
        crash = np.tile(self.spread * reach, (len(x), 1))
        growth = (x[:, None] + reach) / (self.psi or 1.0)
        nodes = np.sort(np.hstack([crash, growth]), axis=1)
        middle, width = (nodes[:, 1:] + nodes[:, :-1]) / 2, np.diff(nodes, axis=1)
        log_height = log_density(x[:, None] - self.psi * middle, self.nu)
        log_height += self.log_stationary(middle) - self.log_stationary(x)[:, None]
        mass = width * np.exp(log_height)
        # Each transition integrates to one only if l is right, which makes this a check on l.
        if np.abs(mass.sum(axis=1) - 1).mean() > 0.02:
            raise InputError(
                f"The exact density cannot be computed {np.abs(x).max():.0f} sigma from zero with "
                f"nu = {self.nu:.3g}: it is too small there. Use method='pivot'."
            )
        return middle, width, mass


def _log_characteristic(w: np.ndarray, nu: float) -> np.ndarray:
    """The log characteristic function of Student's t at positive frequencies."""
    z, half = np.sqrt(nu) * w, nu / 2
    bessel = kve(half, z)
    exact = np.log(bessel) - z + half * np.log(z) - gammaln(half) - (half - 1) * np.log(2)
    # The Bessel function overflows near zero for large nu, where the variance is all that counts.
    return np.where(np.isfinite(bessel), exact, -(z**2) / (2 * max(nu - 2, 1.0)))
