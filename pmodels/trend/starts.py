"""Starting values from the data, in the data's units, at which the filter is stable."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class Sketch:
    """A rough fit, with an exponentially weighted trend and one autoregressive root."""

    root: float
    covariance: np.ndarray
    drift: np.ndarray


def sketch(
    centred: np.ndarray, beta: np.ndarray, sd: np.ndarray, speed: float, has_lags: bool
) -> Sketch:
    """`centred` is y - mu, and the trend closes the share `speed` of its gap at each date."""
    scaled = centred[np.isfinite(centred).all(axis=1)] / sd
    projection = scaled @ np.linalg.pinv(beta / sd[:, None]).T
    trend = pd.DataFrame(projection).ewm(alpha=speed, adjust=False).mean().to_numpy()
    errors = scaled[1:] - trend[:-1] @ beta.T / sd
    root = 0.0
    if has_lags:
        root = float(np.clip((errors[1:] * errors[:-1]).sum() / (errors**2).sum(), -0.9, 0.95))
        errors = errors[1:] - root * errors[:-1]
    covariance = errors.T @ errors / len(errors)
    covariance = (0.98 * covariance + 0.02 * np.diag(np.diag(covariance))) * np.outer(sd, sd)
    return Sketch(root, covariance, (projection[-1] - projection[0]) / len(centred))
