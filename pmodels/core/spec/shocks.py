"""The parameters behind `innovations="student_t"` and `volatility="garch"`, for any family."""

from collections.abc import Sequence

from pmodels.core.spec.parameters import Parameter
from pmodels.core.spec.priors import Prior

SHOCK_STARTS = {"nu": 8.0, "shock": 0.1, "decay": 0.85}


def tail_block() -> Parameter:
    """nu, with 2 / nu uniform."""
    return Parameter("nu", Prior("Pareto", alpha=1, m=2), lower=2, upper=1000)


def garch_blocks(
    series: Sequence[str] | None = None, qml_value: float | None = None
) -> list[Parameter]:
    """`shock` and `decay`, for each of several `series` or for the only one."""
    priors = {"shock": Prior("Beta", alpha=1.5, beta=6), "decay": Prior("Beta", alpha=2, beta=1.5)}
    return [
        Parameter(name, prior, series, lower=0.0, upper=1.0, qml_value=qml_value)
        for name, prior in priors.items()
    ]
