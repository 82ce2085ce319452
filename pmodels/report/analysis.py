"""Everything that is worked out about one fit, once each, for the report and the command."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from pmodels.core.errors import EstimationWarning, InputError
from pmodels.core.evaluation.comparison import compare
from pmodels.core.results.checks import check

_REPLICATES = 400


@contextmanager
def collecting(doubts: list[str]) -> Iterator[None]:
    """Add the words of each `EstimationWarning` to `doubts`, and do not show it."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", EstimationWarning)
        show = warnings.showwarning

        def keep(message: Any, category: Any, *place: Any, **options: Any) -> None:
            if not issubclass(category, EstimationWarning):
                show(message, category, *place, **options)
            elif str(message) not in doubts:
                doubts.append(str(message))

        warnings.showwarning = keep
        yield


class Analysis:
    """A result with its comparison, checks and tests.

    Each is None where the model or the data do not allow it, and `omissions` then says why.
    """

    def __init__(self, result: Any, estimate: Any = None, seed: int = 0) -> None:
        self.result, self.seed = result, seed
        self.posterior = result if hasattr(type(result), "diagnose") else None
        self.doubts = list(result.warnings)
        self.omissions: dict[str, str] = {}
        if self.posterior is None:
            estimate = result
        elif estimate is None:
            estimate = self._attempt("the QML estimate", result._fitted.qml)
        self.estimate = estimate
        if estimate is not None:
            self.doubts += [doubt for doubt in estimate.warnings if doubt not in self.doubts]

    @cached_property
    def comparison(self) -> Any:
        if self.posterior is None or self.estimate is None:
            return None
        return self._attempt("the comparison", lambda: compare(self.estimate, self.posterior))

    @cached_property
    def check(self) -> Any:
        """The posterior predictive check or, with no posterior, the same at the QML estimate."""
        if self.posterior is not None:
            return self._attempt("the predictive check", lambda: self.result.ppc(seed=self.seed))
        if not hasattr(type(self.result), "_point"):
            self.omissions["the predictive check"] = "For this model it needs a posterior."
            return None
        draws, rng = [self.result._point] * _REPLICATES, np.random.default_rng(self.seed)
        model = self.result.model
        return self._attempt("the predictive check", lambda: check(model, draws, None, {}, rng))

    @cached_property
    def tests(self) -> dict[str, Any]:
        """The tests that the family offers, by the name of their method."""
        fit = self.result if self.estimate is None else self.estimate
        fit = fit if fit.model is self.result.model else self.result
        owners = {"cusq": fit, "extreme_clustering": fit, "invertibility": self.result}
        owners |= dict.fromkeys(["randomness_test", "correlation_test"], fit.model)
        tests = {
            name: self._attempt(f"{name}()", getattr(owner, name))
            for name, owner in owners.items()
            if hasattr(type(owner), name)
        }
        return {name: test for name, test in tests.items() if test is not None}

    @cached_property
    def alarm(self) -> Any:
        """The probability of a bubble at each date, for a model that has bubbles."""
        if not hasattr(type(self.result), "bubble_warning"):
            return None
        fit = self.result
        return self._attempt("the bubble warning", lambda: fit.bubble_warning(seed=self.seed))

    def _attempt(self, what: str, work: Callable[[], Any]) -> Any:
        try:
            with collecting(self.doubts):
                return work()
        except InputError as error:
            self.omissions[what] = str(error)
            return None
