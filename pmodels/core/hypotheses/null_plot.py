"""A test's statistic, drawn against the values that its null hypothesis allows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from scipy.stats.distributions import rv_frozen

_FILLED = 0.82  # of the panel's height; the legend has the rest
_FARTHEST = 2.5  # widths of the null's range; a statistic beyond them would squeeze it to a sliver
_SPIKE = 2.5  # a density that rises to this many times its value at the median is cut off


def draw_against_null(
    ax: Axes,
    statistic: float,
    critical_values: Mapping[str, float],
    distribution: rv_frozen | None,
    two_sided: bool,
) -> None:
    """The null's density, the critical values, the region of rejection, and the statistic."""
    signs = (-1, 1) if two_sided else (1,)
    finite = {size: x for size, x in critical_values.items() if np.isfinite(x)}
    marks = [sign * x for x in finite.values() for sign in signs]
    marks += [0.0] if distribution is None else list(distribution.ppf([0.005, 0.995]))
    reach = _FARTHEST * (np.ptp(marks) or 1.0)
    shown = float(np.clip(statistic, max(marks) - reach, min(marks) + reach))
    low, high = np.nanmin([*marks, shown]), np.nanmax([*marks, shown])
    margin = 0.06 * (high - low or 1.0)
    low, high = low - margin, high + margin

    if distribution is None:
        ax.set_yticks([])
    else:
        _draw_density(ax, distribution, np.linspace(low, high, 600))
    for sign in signs:
        if "5%" in finite:
            ends = sign * finite["5%"], high if sign > 0 else low
            label = "rejected at 5%" if sign > 0 else None
            ax.axvspan(*ends, ymax=_FILLED, color="C3", alpha=0.12, linewidth=0, label=label)
        for i, (size, value) in enumerate(finite.items()):
            height = 0.7 * _FILLED * (1 - i / (len(finite) + 1))  # staggered, for close values
            ax.axvline(sign * value, ymax=height, color="C3", linestyle="--", linewidth=1)
            side = "left" if sign > 0 else "right"
            place = ax.get_xaxis_transform()
            ax.text(sign * value, height, size, transform=place, color="C3", ha=side, va="bottom")
    if abs(statistic) > abs(shown):
        arrow, beyond = ">" if statistic > 0 else "<", "off the scale"
        ax.plot(
            shown,
            _FILLED / 2,
            f"C0{arrow}",
            ms=11,
            transform=ax.get_xaxis_transform(),
            label=beyond,
        )
    else:
        ax.axvline(statistic, ymax=_FILLED, color="C0", linewidth=2.5, label="statistic")
    ax.set(xlim=(low, high), xlabel="statistic, with its critical values dashed")
    ax.legend(loc="upper center", ncols=3, frameon=False, fontsize="small", handlelength=1)


def _draw_density(ax: Axes, distribution: rv_frozen, grid: np.ndarray) -> None:
    density, typical = distribution.pdf(grid), distribution.pdf(distribution.median())
    top = typical if density.max() > _SPIKE * typical else density.max()
    ax.fill_between(grid, density.clip(max=top), color="0.8", linewidth=0, label="under the null")
    ax.set(ylim=(0, top / _FILLED), ylabel="density")
