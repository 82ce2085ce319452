"""How many common trends? Johansen's (1991) trace test, with a wild bootstrap.

    dy(t) = a b' y(t-1) + G(1) dy(t-1) + ... + G(p) dy(t-p) + c + e(t)

k series have m trends if a and b have k - m columns. Without a drift c lies in the span of a. The
bootstrap is that of Cavaliere, Rahbek and Taylor (2014): the model is fitted under each hypothesis
and run on its own residuals with random signs, which keeps their changing volatility.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pmodels.core.data.frames import (
    Data,
    require_independent,
    require_rows,
    require_variation,
    with_text_names,
)
from pmodels.core.data.regressors import sample_data
from pmodels.core.errors import InputError, check_choice
from pmodels.core.limits import check_size
from pmodels.core.numerics.triangle import triangle_of
from qml.display import Facts, Summarized, Summary
from qml.types import Seed

_SIZE = 0.05
_DRAWS = 199  # so that (draws + 1) * size is whole
_MOST_SERIES = 20
_MOST_LAGS = 12
_CELLS = 4_000_000  # the most simulated numbers that are held at once


class TrendCount(Summarized):
    """Johansen's trace tests of the number of common trends."""

    def __init__(self, table: pd.DataFrame, facts: Facts) -> None:
        self._table, self._facts = table, facts

    @property
    def table(self) -> pd.DataFrame:
        """For each number of trends, against fewer: statistic, 5% critical value and p-value."""
        return self._table.copy()

    @property
    def trends(self) -> int:
        """The largest number that stands at 5%.

        It is 0 if every series is stationary, and the number of series if none is cointegrated.
        """
        return int(max(self._table.index[self._table["p_value"] > _SIZE], default=0))

    def summary(self) -> Summary:
        """The table, and the number that it points to.

        Returns
        -------
        Summary
            It prints as text, or as HTML in a notebook.
        """
        meaning = {0: ": every series is stationary", len(self._table): ": no cointegration"}
        found = "1 trend" if self.trends == 1 else f"{self.trends} trends"
        remarks = [
            "Each row tests that number of trends against fewer, and a small p-value rejects it. "
            "The p-values come from a wild bootstrap, which allows for changing volatility.",
            f"At 5% the tests find {found}{meaning.get(self.trends, '')}.",
        ]
        return Summary("Johansen's trace test", self._facts, self.table, remarks)


def count_trends(
    y: Data, lags: int | None = None, drift: bool = False, *, seed: Seed = 0
) -> TrendCount:
    """Test for the number of common trends in up to 20 series.

    Parameters
    ----------
    y
        A date is left out if it, or one of the `lags` + 1 before it, has a gap.
    lags
        The number p of lagged changes. By default AIC chooses. A trend seen through noise needs
        some even if the noise is white, so this is not the order of a model's cycle.
    drift
        Whether the trends may drift.
    """
    frame = with_text_names(sample_data(y)[0])
    check_choice("drift", drift, (True, False))
    if (k := frame.shape[1]) > _MOST_SERIES:
        raise InputError(
            f"Johansen's test is unreliable for more than {_MOST_SERIES} series; y has {k}. Test "
            "a subset, or each series against the first with cointegration()."
        )
    require_variation(frame)
    lags = None if lags is None else check_size("lags", lags, "lags")
    values, reason = frame.to_numpy(), "consecutive dates with every series, for Johansen's test"
    require_rows(len(_usable_rows(values, lags or 0)), _rows_needed(k, lags or 0), reason)
    require_independent(frame)
    require_variation(frame.diff().dropna().add_prefix("the change in "))
    require_independent(frame.diff().add_prefix("the change in "))

    values = _whitened(values)
    lags = _choose_lags(values) if lags is None else lags
    system = _ErrorCorrection(values, _usable_rows(values, lags), lags, drift)
    rng, rows = np.random.default_rng(seed), {}
    try:
        for trends in range(k, 0, -1):
            statistic = system.trace(system.gram(values), trends)
            grams = [system.gram(path) for path in system.bootstrap(trends, rng)]
            draws = np.sort(system.trace(np.array(grams), trends))
            critical = draws[-round(_SIZE * (_DRAWS + 1))]
            rows[trends] = [
                float(statistic),
                critical,
                (1 + sum(draws >= statistic)) / (_DRAWS + 1),
            ]
    except np.linalg.LinAlgError:
        raise InputError(
            "Johansen's test cannot be run: the series are explosive, or their past gives one of "
            "them exactly."
        ) from None
    columns = ["statistic", "critical_value", "p_value"]
    facts: Facts = {
        "Dates": len(system.rows),
        "Lagged changes": lags,
        "Constant": "unrestricted (a drift)" if drift else "restricted (no drift)",
    }
    return TrendCount(pd.DataFrame(rows.values(), pd.Index(rows, name="trends"), columns), facts)


@dataclass(frozen=True, eq=False)
class _ErrorCorrection:
    """The reduced-rank regression of y on its `rows`, and of any path that is shaped like y."""

    y: np.ndarray
    rows: np.ndarray
    lags: int
    drift: bool

    @cached_property
    def levels(self) -> slice:
        """Where y(t-1), and a restricted constant, stand among the `columns`."""
        k = self.y.shape[1]
        return slice(k * self.lags + self.drift, -k)

    def columns(self, path: np.ndarray) -> np.ndarray:
        """dy(t-p), ..., dy(t-1), 1, y(t-1), dy(t)."""
        k, start = path.shape[1], self.lags + 1
        changes = np.diff(path, axis=0)
        windows = np.lib.stride_tricks.sliding_window_view(changes.ravel(), k * start)[::k]
        ones = np.ones((len(windows), 1))
        columns = np.hstack([windows[:, :-k], ones, path[start - 1 : -1], windows[:, -k:]])
        return columns if len(columns) == len(self.rows) else columns[self.rows - start]

    def gram(self, path: np.ndarray) -> np.ndarray:
        """The cross products of the `columns`."""
        columns = self.columns(path)
        return columns.T @ columns

    def trace(self, gram: np.ndarray, trends: int) -> np.ndarray:
        """-n times the sum of log(1 - r^2) over the `trends` least canonical correlations r."""
        odds = np.linalg.svd(self._canonical(gram)[0], compute_uv=False) ** 2
        return len(self.rows) * np.log1p(odds[..., -trends:]).sum(axis=-1)

    def bootstrap(self, trends: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Paths of the model that is fitted with this many trends, from y's first values."""
        (n, k), start, first = self.y.shape, self.lags + 1, self.rows[0]
        matrix, constant, residuals = self._autoregression(trends)
        # A date with no residual borrows the next one. Its row is still left out of the test.
        residuals = residuals[np.searchsorted(self.rows[:-1], np.arange(first, n))]
        batch = max(_CELLS // (n * k), 1)
        for done in range(0, _DRAWS, batch):
            size = min(batch, _DRAWS - done)
            paths = np.zeros((n, k, size))
            paths[first - start : first] = self.y[first - start : first, :, None]
            signs = rng.choice([-1.0, 1.0], (n - first, 1, size))
            paths[first:] = constant[:, None] + residuals[..., None] * signs
            for t in range(first, n):
                paths[t] += matrix @ paths[t - start : t].reshape(-1, size)
            yield from np.ascontiguousarray(paths.transpose(2, 0, 1))

    def _canonical(self, gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A matrix with the singular values r / sqrt(1 - r^2), and the levels' Cholesky factor."""
        root, levels, changes = np.linalg.cholesky(gram), self.levels, slice(self.levels.stop, None)
        ratio = np.linalg.solve(root[..., changes, changes], root[..., changes, levels])
        return ratio, root[..., levels, levels]

    def _autoregression(self, trends: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The fit as y(t) = matrix (y(t-p-1), ..., y(t-1)) + constant + residual."""
        columns, k, short = self.columns(self.y), self.y.shape[1], self.levels.start
        ratio, root = self._canonical(columns.T @ columns)
        b = np.linalg.solve(root.T, np.linalg.svd(ratio)[2][: k - trends].T)
        design = np.hstack([columns[:, :short], columns[:, self.levels] @ b])
        fit = np.linalg.lstsq(design, columns[:, -k:])[0]
        slopes = np.vstack([fit[:short], b @ fit[short:]]).T
        lagged, matrix = slopes[:, : k * self.lags], np.zeros((k, k * (self.lags + 1)))
        matrix[:, -k:] = np.eye(k) + slopes[:, -k:]
        matrix[:, k:] += lagged
        matrix[:, :-k] -= lagged
        return matrix, slopes[:, -k - 1], columns[:, -k:] - design @ fit


def _usable_rows(y: np.ndarray, lags: int) -> np.ndarray:
    gaps = np.r_[0, np.isnan(y).any(axis=1).cumsum()]
    return np.flatnonzero(gaps[lags + 2 :] == gaps[: -lags - 2]) + lags + 1


def _rows_needed(k: int, lags: int) -> int:
    return 2 * k * (lags + 2) + 10


def _whitened(y: np.ndarray) -> np.ndarray:
    """Centred, with uncorrelated changes of one size, so that the test keeps its digits."""
    changes = np.diff(y, axis=0)[_usable_rows(y, 0) - 1]
    return (y - np.nanmean(y, axis=0)) @ np.linalg.inv(triangle_of(changes - changes.mean(axis=0)))


def _choose_lags(y: np.ndarray) -> int:
    """By AIC at full rank, among the orders for which the gaps leave half of the dates."""
    k, complete = y.shape[1], len(_usable_rows(y, 0))
    most = min(round(complete ** (1 / 3)), _MOST_LAGS)
    while most and len(_usable_rows(y, most)) < max(complete / 2, 2 * _rows_needed(k, most)):
        most -= 1
    rows = _usable_rows(y, most)
    past = y[rows[:, None] - np.arange(1, most + 2)].reshape(len(rows), -1)
    # Below row j, the last columns of R hold what the first j regressors leave unexplained.
    unexplained = triangle_of(np.ones(len(rows)), past, y[rows])[:, -k:]
    widths = 1 + k * np.arange(1, most + 2)
    fits = [np.linalg.slogdet(unexplained[j:].T @ unexplained[j:])[1] for j in widths]
    return int(np.argmin(len(rows) * np.array(fits) + 2 * k * widths))
