"""A fall in the series itself, as an event that a forecast can give a probability."""

from dataclasses import dataclass

import numpy as np

from pmodels.core.errors import InputError

_LARGEST_LOG = 15  # that of a price of three million
_REMOTE, _LIVE = 0.01, 0.05  # probabilities


@dataclass(frozen=True)
class Fall:
    """The series stands `drop` of its units, or `percent`, below its value at the origin."""

    drop: float | None = None
    percent: float | None = None

    def __post_init__(self) -> None:
        drop, percent = self.drop, self.percent
        if (drop is None) == (percent is None):
            raise InputError("Give the size of the fall as drop= or as percent=, and not as both.")
        if drop is not None and not (np.isfinite(drop) and drop > 0):
            raise InputError(f"drop must be positive, in the series' units; got {drop!r}.")
        if percent is not None and not 0 < percent < 100:
            raise InputError(f"percent must lie between 0 and 100, such as 10; got {percent!r}.")

    def __str__(self) -> str:
        return f"a fall of {self.drop:.4g}" if self.drop else f"a fall of {self.percent:g}%"

    @property
    def _in_logs(self) -> "Fall":
        return Fall(drop=-np.log1p(-(self.percent or 0) / 100))

    def by_then(self, paths: np.ndarray, last: float, name: str = "it") -> np.ndarray:
        """Whether each path has made the fall on or before each step, its last axis."""
        if self.percent and last <= 0:
            raise InputError(
                f"percent= needs a positive series, and {name} is {last:g}. Use drop=. If it is "
                f"the log of a price, {self} in the price is drop={self._in_logs.drop:.4g}."
            )
        drop = self.drop or last * (self.percent or 0) / 100
        return np.logical_or.accumulate(paths <= last - drop, axis=-1)

    def log_warnings(self, paths: np.ndarray, last: float) -> list[str]:
        """Say so if `percent` is out of reach, but would not be if the series were a log."""
        if not self.percent or last > _LARGEST_LOG:
            return []
        in_logs = self._in_logs
        own, other = (fall.by_then(paths, last)[:, -1].mean() for fall in (self, in_logs))
        if own >= _REMOTE or other < _LIVE:
            return []
        return [
            f"percent={self.percent:g} is a share of the fitted series itself. If that is the log "
            f"of a price, {self} in the price is drop={in_logs.drop:.4g}, and far more likely."
        ]
