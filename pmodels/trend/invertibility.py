"""Whether the filter forgets where it started (Blasques, van Brummelen, Gorgi, Koopman 2024).

An error in (f(t), ..., f(t-p)) is carried forward by a companion matrix Phi(z), with the top row

    1 - alpha' s'(z) beta,   alpha' s'(z) A(1) beta,   ...,   alpha' s'(z) A(p) beta.

That row is linear in each series' slope g'(z[i]). So a supremum over z of a norm, or of a norm of
products, is reached where every slope is at one end of its range: at a corner.
"""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import solve_discrete_lyapunov

from pmodels.core.numerics.lyapunov import lyapunov_exponent
from pmodels.core.spec.parameters import Values
from pmodels.trend.filter import System
from pmodels.trend.simulation import dense
from pmodels.trend.updates import Update, value_and_slope
from qml.display import Facts, Summarized, Summary

_HALF_LINE = np.r_[np.arange(0.005, 10, 0.01), np.geomspace(10, 1e6, 300)]
_LINE = np.r_[-_HALF_LINE, 0.0, _HALF_LINE]
_MOST_SIGNS = 10  # corners are listed for up to this many series, or else signs for this many lags
_MOST_PRODUCTS = 4096
_CONDITIONS = {
    "proposition_2": "dies out on any data",
    "corollary_1": "shrinks date by date on any data",
    "corollary_2": "is never overcorrected, and the cycle is simple",
}


@dataclass(frozen=True, eq=False)
class Response:
    """How the filter responds to shocks at one set of parameters. z is NaN in the gaps."""

    update: Update
    values: Values
    system: System
    z: np.ndarray

    def lyapunov(self) -> float:
        """The mean log growth, at each date of the sample, of an error in the trend."""
        slopes = value_and_slope(self.update, np.nan_to_num(self.z), self.values)[1]
        return lyapunov_exponent(self._tops(np.where(np.isnan(self.z), 0.0, slopes)))

    def largest_root(self) -> float:
        """The modulus of the cycle's largest root."""
        return largest_root(self.system.ar)

    def conditions(self) -> dict[str, float | None]:
        """Each verdict (None if undecided, or not stated for several trends) and its evidence."""
        ends, pulls = self._slope_range, self._pulls[:, 0, 0]
        terms = np.sort(np.outer(pulls, ends), axis=1)
        gain = {"lowest_gain": terms[:, 0].sum(), "highest_gain": terms[:, 1].sum()}
        corners, has_suprema, has_all = self._corners()
        tops = self._tops(corners)
        first = second = None
        if tops.shape[1] == 1:
            first = bool(np.abs(tops).sum(axis=2).max() < 1)
            first = None if first and not has_suprema else first
            ar = dense(self.system.ar)
            diagonals = np.diagonal(ar, axis1=1, axis2=2)
            is_diagonal = np.count_nonzero(ar) == np.count_nonzero(diagonals)
            second = bool(
                is_diagonal
                and (np.abs(diagonals).sum(axis=0) < 1).all()
                and 0 < gain["lowest_gain"] <= gain["highest_gain"] < 1
                # Unless A is scalar, the rest implies `first` only with this.
                and (terms.min() >= 0 or (diagonals == diagonals[:, :1]).all())
            )
        else:
            gain = dict.fromkeys(gain, np.nan)
        whole = first or second or _contracts(_companions(tops), has_all)
        verdicts = dict(zip(_CONDITIONS, (whole, first or second or first, second), strict=True))
        exponent = self.lyapunov()
        return verdicts | gain | {"lyapunov": exponent, "forgets_start": exponent < 0}

    @cached_property
    def _slope_range(self) -> np.ndarray:
        slopes = value_and_slope(self.update, _LINE, self.values)[1]
        return np.array([np.nanmin(slopes), np.nanmax(slopes)])

    @cached_property
    def _pulls(self) -> np.ndarray:
        """What a unit slope of each series takes off the top rows of Phi: (k, r, r (p + 1))."""
        _, _, beta, gain, _, ar, sd = self.system
        return (gain / sd**2).T[:, :, None] * np.hstack([beta, *(-dense(ar) @ beta)])[:, None]

    def _tops(self, slopes: np.ndarray) -> np.ndarray:
        return np.eye(*self._pulls.shape[1:]) - np.tensordot(slopes, self._pulls, 1)

    def _corners(self) -> tuple[np.ndarray, bool, bool]:
        """Slopes; whether they reach the top row's greatest size; whether they span every Phi."""
        low, high = self._slope_range
        pulls = self._pulls.reshape(len(self._pulls), -1)
        if low == high:
            return np.full((1, len(pulls)), low), True, True
        if np.linalg.matrix_rank(pulls) <= 1:
            along = pulls @ pulls[np.abs(pulls).sum(axis=1).argmax()] > 0
            return np.where([along, ~along], high, low), True, True
        if len(pulls) <= _MOST_SIGNS:
            return np.array(list(itertools.product((low, high), repeat=len(pulls)))), True, True
        signs = np.array(list(itertools.product((-1, 1), repeat=min(pulls.shape[1], _MOST_SIGNS))))
        corners = np.where(signs @ pulls[:, :_MOST_SIGNS].T > 0, high, low)
        return corners, pulls.shape[1] <= _MOST_SIGNS, False


class Invertibility(Summarized):
    """Whether an error in the trend dies out, so that the filter forgets where it started.

    For an estimate a condition is True, False, or None if it is undecided or does not apply. For
    a posterior it is the probability that it is shown to hold.

    Attributes
    ----------
    lyapunov
        The Lyapunov exponent: the mean log growth of the error at each date of this sample.
    forgets_start
        Whether that exponent is negative. This is what a fit needs.
    proposition_2
        The error dies out whatever the data are.
    corollary_1
        Stronger: on any data, it is always smaller than the largest of its last lags + 1 values.
    corollary_2
        Stronger still: `gain` lies between 0 and 1, each series' cycle depends on its own lags
        alone, and their coefficients sum to under 1 in size.
    gain
        The least and the greatest share of the error that one update corrects.
    """

    def __init__(self, responses: Iterable[Response]) -> None:
        rows = [response.conditions() for response in responses]
        self._draws = len(rows)
        figures: Mapping[str, Any] = rows[0]
        if len(rows) > 1:
            figures = {key: float(np.mean([row[key] or 0 for row in rows])) for key in rows[0]}
        self.proposition_2: float | None = figures["proposition_2"]
        self.corollary_1: float | None = figures["corollary_1"]
        self.corollary_2: float | None = figures["corollary_2"]
        self.lyapunov: float = figures["lyapunov"]
        self.forgets_start: float = figures["forgets_start"]
        self.gain = float(figures["lowest_gain"]), float(figures["highest_gain"])

    def summary(self) -> Summary:
        """Each condition with its verdict.

        Returns
        -------
        Summary
            It prints as text, or as HTML in a notebook.
        """
        names = {"forgets_start": "dies out on this sample"} | _CONDITIONS
        verdicts = pd.Series(
            {text: getattr(self, key) for key, text in names.items()}, dtype=object
        )
        verdicts.index.name = "An error in the trend"
        facts: Facts = {"Lyapunov exponent": self.lyapunov}
        if np.isfinite(self.gain[0]):
            ends = dict.fromkeys(f"{share:.1%}" for share in self.gain)
            facts["One update corrects"] = f"{' to '.join(ends)} of an error"
        if self._draws > 1:
            table, facts["Draws"] = verdicts.to_frame("probability"), self._draws
        else:
            words = {True: "yes", False: "no", None: "not shown"}
            table = verdicts.map(words.get).to_frame("holds")
        remarks = [
            "A fit needs only the first row: that the Lyapunov exponent, the mean log growth of "
            "the error at each date, is negative. Each later row is a stronger guarantee.",
            "A simple cycle depends on each series' own lags alone, with coefficients that sum to "
            "under 1 in size.",
        ]
        return Summary("Invertibility: does the filter forget its start?", facts, table, remarks)


def largest_root(ar: np.ndarray) -> float:
    """The modulus of a VAR's largest root."""
    return _radius(_companions(np.hstack(list(dense(ar)))[None])) if len(ar) else 0.0


def _companions(tops: np.ndarray) -> np.ndarray:
    count, r, size = tops.shape
    return np.concatenate([tops, np.tile(np.eye(size - r, size), (count, 1, 1))], axis=1)


def _radius(matrices: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(matrices)).max())


def _contracts(corners: np.ndarray, has_all: bool) -> bool | None:
    """Whether all long products of these matrices shrink, or None if a short search cannot say."""
    if _radius(corners) >= 1 - 1e-12:
        return False
    if len(corners) == 1:
        return True
    centre = corners.mean(axis=0)
    if not has_all or _radius(centre) >= 1:
        return None if _radius(centre) < 1 else False
    # Any norm will do. In this one the central matrix contracts at once.
    root = np.linalg.cholesky(solve_discrete_lyapunov(centre.T, np.eye(len(centre)))).T
    products = corners = root @ corners @ np.linalg.inv(root)
    for _ in range(50):
        # A product that already contracts needs no longer continuation.
        products = products[np.linalg.norm(products, 2, axis=(1, 2)) >= 1]
        if not len(products):
            return True
        if _radius(products) >= 1:
            return False
        if len(products) * len(corners) > _MOST_PRODUCTS:
            break
        products = (corners[:, None] @ products).reshape(-1, *centre.shape)
    return None
