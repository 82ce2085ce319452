"""Everything that is worked out about one fit, once each, for the report and the command."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import TextIO, cast

from typing_extensions import TypeVar

from pmodels.core.errors import EstimationWarning, InputError
from pmodels.core.evaluation.comparison import Comparison, compare
from pmodels.core.hypotheses.cusum import CusqResult
from pmodels.core.model import Model
from pmodels.core.results.base import PosteriorResult, Result
from pmodels.core.results.checks import PredictiveCheck
from pmodels.core.results.fitted import Fitted
from pmodels.report.exhibits import Alarm, Exhibits
from qml.display import Summarized

T = TypeVar("T")


@contextmanager
def collecting(messages: list[str]) -> Iterator[None]:
    """Add the words of each `EstimationWarning` to `messages`, and do not show it."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", EstimationWarning)
        show = warnings.showwarning

        def keep(
            message: Warning | str,
            category: type[Warning],
            filename: str,
            lineno: int,
            file: TextIO | None = None,
            line: str | None = None,
        ) -> None:
            if not issubclass(category, EstimationWarning):
                show(message, category, filename, lineno, file, line)
            elif str(message) not in messages:
                messages.append(str(message))

        warnings.showwarning = keep
        yield


class Analysis:
    """A result with its comparison, checks and tests.

    Each is None where the model or the data do not allow it, and `omissions` then says why.
    """

    def __init__(
        self, result: Result, fitted: Fitted, exhibits: Exhibits, estimate: Result | None, seed: int
    ) -> None:
        """A posterior's model is fitted by QML, unless that `estimate` is given."""
        self.result, self.fitted, self.exhibits, self.seed = result, fitted, exhibits, seed
        self.posterior = result if isinstance(result, PosteriorResult) else None
        self.warnings = list(result.warnings)
        self.alarm_warnings: list[str] = []
        self.omissions: dict[str, str] = {}
        if result.kind == "qml":
            estimate = result
        elif estimate is None:
            estimate = self._attempt("the QML estimate", cast(Model, fitted.view.model).qml)
        self.estimate = estimate
        if estimate is not None:
            self.warnings += [text for text in estimate.warnings if text not in self.warnings]

    @cached_property
    def comparison(self) -> Comparison | None:
        if self.posterior is None or self.estimate is None:
            return None
        return self._attempt("the comparison", partial(compare, self.estimate, self.posterior))

    @cached_property
    def check(self) -> PredictiveCheck | None:
        """The posterior predictive check or, with no posterior, the same at the QML estimate."""
        return self._attempt("the predictive check", partial(self.result.ppc, seed=self.seed))

    @cached_property
    def tests(self) -> dict[str, Summarized]:
        """The tests that the family offers, by the name of their method."""
        fit = self.result
        if self.estimate is not None and self.estimate.model is fit.model:
            fit = self.estimate
        calls: dict[str, Callable[[], Summarized]] = {"cusq": fit.cusq}
        calls |= {name: partial(test, fit) for name, test in self.exhibits.residual_tests.items()}
        calls |= self.exhibits.tests
        tests = {name: self._attempt(f"{name}()", call) for name, call in calls.items()}
        return {name: test for name, test in tests.items() if test is not None}

    @property
    def cusq(self) -> CusqResult | None:
        """The one of `tests` that every model has."""
        test = self.tests.get("cusq")
        return test if isinstance(test, CusqResult) else None

    @cached_property
    def alarm(self) -> Alarm | None:
        """The probability of a bubble at each date, for a model that has bubbles."""
        if self.exhibits.alarm is None:
            return None
        known = len(self.warnings)
        alarm = self._attempt("the bubble warning", partial(self.exhibits.alarm, self.seed))
        self.alarm_warnings = self.warnings[known:]
        return alarm

    @property
    def fit_warnings(self) -> list[str]:
        """Those that are not about the probability of a bubble alone."""
        return [text for text in self.warnings if text not in self.alarm_warnings]

    def _attempt(self, what: str, work: Callable[[], T]) -> T | None:
        try:
            with collecting(self.warnings):
                return work()
        except InputError as error:
            self.omissions[what] = str(error)
            return None
