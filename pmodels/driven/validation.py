"""Whether the model can score its data from any start, and if not, which function is at fault."""

from collections.abc import Iterable

import numpy as np

from pmodels.core.data.frames import describe_date
from pmodels.core.errors import InputError
from pmodels.core.spec.parameters import Values
from pmodels.driven.predictor import DrivenPredictor

_PROBES = (0.0, 0.5, 1.0, 2.0)  # almost every law allows one of these


def require_whole_numbers(predictor: DrivenPredictor) -> None:
    """Refuse fractions under a discrete law, which would round them."""
    y = predictor.data["y"].reshape(len(predictor.y), -1)
    is_fraction = (y % 1 > 0).any(axis=1)
    if predictor.equations.law.is_discrete and is_fraction.any():
        raise _outside(predictor, is_fraction, "a discrete law, which needs whole numbers")


def require_finite(
    predictor: DrivenPredictor, starts: Iterable[Values], *, is_applied: bool
) -> None:
    """One start must score every date. New data under old estimates need only be possible."""
    seen, tried = predictor.data["seen"] > 0, []
    for values in starts:
        if np.isfinite(predictor.filter(values)[0][seen]).all():
            return
        tried.append(values)
    marks = [found for values in tried if (found := _impossible(predictor, values)) is not None]
    if marks and (never := np.all(marks, axis=0)).any():
        raise _outside(predictor, never, "the law")
    if not is_applied:
        raise InputError(_fault(predictor, tried[0]))


def _impossible(predictor: DrivenPredictor, values: Values) -> np.ndarray | None:
    """The dates that the first state's law rules out, or None if that law is itself invalid."""
    y, density = predictor.data["y"], predictor.equations.law.density
    rows = predictor.rows(values, predictor.filter(values)[1][[0] * len(y)])
    tries = [y, *(np.full(y.shape, probe) for probe in _PROBES)]
    own, *others = (np.isfinite(density.by_row(*rows, x)[0]) for x in tries)
    return ~own & (predictor.data["seen"] > 0) if own.any() or np.any(others) else None


def _outside(predictor: DrivenPredictor, marks: np.ndarray, what: str) -> InputError:
    t = int(marks.argmax())
    return InputError(
        f"y is {predictor.data['y'][t]} at {describe_date(predictor.y.index[t])}, outside the "
        f"support of {what} ({marks.sum()} date(s) in all). Correct the data, mark them as "
        "missing, or choose another law."
    )


def _fault(predictor: DrivenPredictor, values: Values) -> str:
    (terms, states), index = predictor.filter(values), predictor.y.index
    t = int(((predictor.data["seen"] > 0) & ~np.isfinite(terms)).argmax())
    is_lost = ~np.isfinite(states[: t + 1]).all(axis=1)
    if is_lost[0]:
        fault = f"initial gives the state {states[0]}"
    elif is_lost.any():
        t = int(is_lost.argmax())
        fault = f"update gives the state {states[t]} after {describe_date(index[t - 1])}"
    else:
        source = "update" if t else "initial"
        date = describe_date(index[t])
        fault = f"law gives {terms[t]} at {date}, for the state {states[t]} from {source}"
    start = ", ".join(f"{name} = {np.round(value, 4)}" for name, value in values.items())
    return (
        f"The log density is not finite at any start. At the first ({start}), {fault}. Check that "
        "function, and that the priors keep each parameter in its range."
    )
