"""Wald tests of linear restrictions R theta = q."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc, chdtri, fdtrc, fdtri

from qml.display import Summarized, Summary
from qml.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Restrictions = str | Mapping[str, float] | tuple[ArrayLike, ArrayLike] | np.ndarray


@dataclass(frozen=True, repr=False)
class WaldTest(Summarized):
    """W = (R theta - q)' (R V R')^-1 (R theta - q), chi-squared with `df` degrees of freedom.

    With clustered errors, W / df has the F law with `df` and `df_denom` degrees of freedom.
    """

    statistic: float
    df: int
    df_denom: int | None = None

    @property
    def pvalue(self) -> float:
        """The probability of a larger statistic if the restrictions hold."""
        return float(self._tail(self.statistic))

    @property
    def critical_values(self) -> pd.Series:
        """Critical values by significance level."""
        return pd.Series({f"{size:.0%}": self._critical(size) for size in (0.10, 0.05, 0.01)})

    def summary(self) -> Summary:
        """The statistic, its degrees of freedom and its p-value.

        Returns
        -------
        Summary
            It prints as text or HTML, and has `to_latex`, `to_markdown` and `to_frame`.
        """
        facts = {"Statistic": self.statistic, "Restrictions": self.df, "p-value": self.pvalue}
        null = "The null hypothesis is that the restrictions hold. A small p-value rejects it."
        return Summary("Wald test", facts, remarks=[null])

    def plot(
        self,
        *,
        ax: Axes | Sequence[Axes] | np.ndarray | None = None,
        figsize: tuple[float, float] | None = None,
    ) -> Figure:
        """The p-value as a function of the statistic, with the observed one marked.

        Parameters
        ----------
        ax
            One Matplotlib axes to draw on.
        figsize
            The width and height of a new figure, in inches.

        Returns
        -------
        Figure
            The one that was drawn on.
        """
        import matplotlib.pyplot as plt

        if ax is None:
            ax = plt.subplots(figsize=figsize or (9, 4), layout="constrained")[1]
            ax.spines[["top", "right"]].set_visible(False)
        elif figsize is not None:
            raise InputError("Give ax or figsize, and not both: ax already has its figure.")
        if not isinstance(axes := next(np.array(ax, dtype=object).flat, None), plt.Axes):
            raise InputError(f"ax must be Matplotlib axes, and not {type(axes).__name__}.")
        highest = self.critical_values.max()
        grid = np.linspace(0, 1.2 * max(self.statistic, highest), 400)
        if self.statistic > 5 * highest:  # or the curve would be a spike at the edge
            grid = np.geomspace(self._critical(0.9), 2 * self.statistic, 400)
            axes.set_xscale("log")
        law = f"chi-squared({self.df})"
        if self.df_denom is not None:
            law = f"{self.df} times F({self.df}, {self.df_denom})"
        axes.plot(grid, self._tail(grid), label=f"p-value, from {law}")
        axes.axvline(self.critical_values["5%"], color="0.5", ls="--", label="5% critical value")
        axes.axvline(self.statistic, color="C3", label=f"observed, p = {self.pvalue:.2g}")
        axes.set(xlabel="Wald statistic", ylabel="probability of a larger value")
        axes.legend(fontsize="small")
        return cast("Figure", axes.figure.figure)

    def _tail(self, statistic: float | np.ndarray) -> np.ndarray:
        if self.df_denom is None:
            return chdtrc(self.df, statistic)
        return fdtrc(self.df, self.df_denom, statistic / self.df)

    def _critical(self, size: float) -> float:
        if self.df_denom is None:
            return chdtri(self.df, size)
        return self.df * fdtri(self.df, self.df_denom, 1 - size)


def wald_test(
    params: pd.Series, cov: pd.DataFrame, restrictions: Restrictions, df_denom: int | None = None
) -> WaldTest:
    """Test `restrictions` on `params`, whose covariance is `cov`."""
    matrix, target = _parse(restrictions, list(params.index))
    used = (matrix != 0).any(axis=0)
    errors = np.sqrt(np.diag(cov))
    if lacking := list(params.index[used & np.isnan(errors)]):
        raise InputError(f"No Wald test for {', '.join(lacking)}: no standard error exists.")
    matrix, errors = matrix[:, used], errors[used]
    variance = matrix @ cov.to_numpy()[np.ix_(used, used)] @ matrix.T
    if np.isnan(variance).any():
        raise InputError("The covariance between these parameters is unknown. Test them apart.")
    # Scaled by what each variance would be with no cancellation, so that units do not matter.
    scale = np.abs(matrix) @ errors
    if df_denom is not None and len(matrix) > df_denom:
        raise InputError(
            f"{df_denom + 1} clusters can test at most {df_denom} restrictions at once."
        )
    if not scale.all() or np.linalg.eigvalsh(variance / np.outer(scale, scale)).min() < 1e-12:
        raise InputError("The restrictions repeat one another, or restrict what is already fixed.")
    gap = (matrix @ params.to_numpy()[used] - target) / scale
    statistic = float(gap @ np.linalg.solve(variance / np.outer(scale, scale), gap))
    return WaldTest(statistic, len(gap), df_denom)


def _parse(restrictions: Restrictions, labels: list[str]) -> tuple[np.ndarray, np.ndarray]:
    known = f"The parameters are: {', '.join(labels)}."
    if isinstance(restrictions, str):
        return _parse_text(restrictions, labels, known)
    if isinstance(restrictions, Mapping):
        if unknown := [label for label in restrictions if label not in labels]:
            raise InputError(f"Unknown parameter {unknown[0]!r}. {known}")
        rows = [labels.index(label) for label in restrictions]
        restrictions = (np.eye(len(labels))[rows], list(restrictions.values()))
    if isinstance(restrictions, np.ndarray):
        restrictions = (restrictions, np.zeros(len(np.atleast_2d(restrictions))))
    if isinstance(restrictions, tuple) and len(restrictions) == 2:
        matrix = np.atleast_2d(np.asarray(restrictions[0], dtype=float))
        target = np.atleast_1d(np.asarray(restrictions[1], dtype=float))
        if target.size and matrix.shape == (len(target), len(labels)):
            return matrix, target
    raise InputError(
        "Give the restrictions as text, as {label: value}, or as a tuple (R, q) in which R has a "
        f"row for each entry of q and {len(labels)} columns. {known}"
    )


def _parse_text(text: str, labels: list[str], known: str) -> tuple[np.ndarray, np.ndarray]:
    from formulaic.errors import FormulaicError
    from formulaic.utils.constraints import LinearConstraints

    # Labels hold commas and brackets, so the parser sees plain stand-ins.
    stand_ins = {label: f"parameter_{i}" for i, label in enumerate(labels)}
    keys = {x: x.partition("[")[2][:-1] for x in labels}
    counts = Counter(keys.values())
    own = {key: stand_ins[x] for x, key in keys.items() if counts[key] == 1 and key[:1].isalpha()}
    words = own | stand_ins  # "income" stands for the only label that has it, beta[income]
    pattern = "|".join(map(re.escape, sorted(words, key=len, reverse=True)))
    plain = re.sub(rf"(?<![\w.\[])({pattern})(?![\w.\[])", lambda m: words[m[1]], text)
    plain = re.sub(r"(?<![\w.])\d+\.?\d*[eE][-+]?\d+", lambda m: f"{float(m[0]):.40f}", plain)
    equations = [" = ".join(f"({side})" for side in part.split("=")) for part in plain.split(",")]
    try:
        parsed = LinearConstraints.from_spec(equations, list(stand_ins.values()))
    except (FormulaicError, KeyError, RuntimeError, ValueError):
        raise InputError(f"Cannot read {text!r} as linear restrictions. {known}") from None
    return np.asarray(parsed.constraint_matrix, float), np.asarray(parsed.constraint_values, float)
