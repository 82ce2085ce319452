"""The parameters behind `innovations="student_t"` and `volatility="garch"`, for any family."""

from collections.abc import Sequence

from pmodels.core.spec.parameters import Parameter, Values
from pmodels.core.spec.priors import Prior
from pmodels.core.spec.table import ParameterTable

SHOCK_STARTS = {"nu": 8.0, "shock": 0.1, "decay": 0.85}
_HEAVIEST = 2.2  # below this nu, the standard deviation is over three times the law's scale


def tail_block() -> Parameter:
    """nu, with 2 / nu uniform.

    If the tails are too heavy for a variance, the likelihood rises as nu falls to 2 while the
    standard deviation grows without end. So QML stops short of 2, where that is still finite.
    """
    return Parameter("nu", Prior("Pareto", alpha=1, m=2), lower=2, upper=1000, qml_lower=2.005)


def with_tail_warning(own: list[str], table: ParameterTable, values: Values) -> list[str]:
    """A family's `own` warnings, and one if nu is too low for a variance, unless they say so."""
    is_free = any(x.name == "nu" and x.qml_lower for x in table.blocks) and "nu" not in table.fixed
    if not is_free or (nu := float(values["nu"])) >= _HEAVIEST:
        return own
    if any(x.startswith("nu is ") for x in own):
        return own
    return [
        f"nu is {nu:.4g}, so the tails are too heavy for the shocks' variance to be measured. Do "
        "not report this fit's standard deviations, variances or what is in their units: they are "
        "far above a typical shock's. Its other estimates describe the ordinary dates, and "
        'discount the extreme ones. For a readable scale, hold the tails with fixed={"nu": 3}.',
        *own,
    ]


def garch_blocks(
    series: Sequence[str] | None = None, qml_value: float | None = None
) -> list[Parameter]:
    """`shock` and `decay`, for each of several `series` or for the only one."""
    priors = {"shock": Prior("Beta", alpha=1.5, beta=6), "decay": Prior("Beta", alpha=2, beta=1.5)}
    return [
        Parameter(name, prior, series, lower=0.0, upper=1.0, qml_value=qml_value)
        for name, prior in priors.items()
    ]
