"""y(t) = b0 + (b1 + alpha(t)) x(t) + e(t), with alpha an AR(1), in statsmodels."""

import numpy as np
from statsmodels.tsa.statespace.mlemodel import MLEModel


class StatsmodelsRegression(MLEModel):
    """Its parameters are those of `StochasticRegression`, in the same order."""

    def __init__(self, y: np.ndarray, x: np.ndarray) -> None:
        super().__init__(y, k_states=1, initialization="stationary")
        self.x = x
        self["design"], self["selection"] = x[None, None, :].copy(), np.eye(1)
        self["obs_intercept"] = np.zeros((1, len(x)))

    @property
    def start_params(self) -> np.ndarray:
        seen = ~np.isnan(self.endog[:, 0])
        y, x = self.endog[seen, 0], self.x[seen]
        slope, level = np.polyfit(x, y, 1)
        half = np.var(y - level - slope * x) / 2
        return np.array([level, slope, 0.5, np.sqrt(half / np.mean(x**2)), np.sqrt(half)])

    def transform_params(self, free: np.ndarray) -> np.ndarray:
        return np.r_[free[:2], np.tanh(free[2]), np.exp(free[3:])]

    def untransform_params(self, params: np.ndarray) -> np.ndarray:
        return np.r_[params[:2], np.arctanh(params[2]), np.log(params[3:])]

    def update(self, params: np.ndarray, **options: bool) -> None:
        level, slope, phi, sd, sd_error = super().update(params, **options)
        self["obs_intercept"] = (level + slope * self.x)[None, :]
        self["transition", 0, 0] = phi
        self["state_cov", 0, 0] = sd**2 * (1 - phi**2)
        self["obs_cov", 0, 0] = sd_error**2
