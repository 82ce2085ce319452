"""The verdict at the head of a report, from the fit's warnings, checks and diagnosis."""

import inspect
from collections.abc import Iterator

import numpy as np
import pandas as pd

from pmodels.core.data.frames import describe_span
from pmodels.core.errors import InputError, listed
from pmodels.core.hypotheses.intake import HasSmoothing
from pmodels.core.hypotheses.result import TestResult, format_pvalue
from pmodels.report.analysis import Analysis
from pmodels.report.page import Judgement, Trust, Verdict
from qml.covariance import AUTOCORRELATED
from qml.inference import Fit

SANDWICH = (
    "Sandwich errors allow for shocks of another shape or variance than the model assumes. They "
    "still need the model's mean and dynamics to be right, those of variances fail if volatility "
    "clusters, and they remove no bias from the estimates."
)
_METHODS = {
    "qml": "by quasi-maximum likelihood (QML)",
    "posterior": "by drawing from its Bayesian posterior",
    "calibrated": "by drawing from its Bayesian posterior, stretched to the sandwich errors",
}
_HEADLINES = {
    Trust.SOUND: "No warning was given, and no check found a clear fault.",
    Trust.UNCHECKED: "No warning was given, but the model could not be checked against the data.",
    Trust.PARTLY: "Parts of this fit can be used, but the model misses features of the data.",
    Trust.DOUBTFUL: "This fit is in doubt. Do not report it before you have read why.",
    Trust.UNSOUND: "Do not use this fit.",
}
_MODEL_BASED = ("hessian", "opg", "gauss_newton")
_SERIAL = ("hac", "prewhitened")
_DYNAMICS, _SHIFT = "autocorrelation", "CUSUM of squares"
_FEATURES = {_SHIFT: "changes in variance"}
_UNMIXED = 1.05  # R-hat
_FAULT, _HINT = 0.01, 0.05  # p-values. Several tests at 5% would fault too many sound fits.


def judge(analysis: Analysis) -> Verdict:
    """What was fitted, what can be trusted, and what to try next."""
    case = _Case(analysis)
    estimates, errors, forecasts = case.estimates(), case.errors(), case.forecasts()
    # Forecasts alone in doubt leave the rest usable.
    worst = max(estimates[0], errors[0], min(forecasts[0], Trust.PARTLY))
    subjects = {"Estimates": estimates, "Errors and intervals": errors, "Forecasts": forecasts}
    judgements = [Judgement(subject, *each) for subject, each in subjects.items()]
    steps = list(dict.fromkeys(case.steps()))
    return Verdict(worst, _HEADLINES[worst], _fitted(analysis), judgements, steps)


def _fitted(analysis: Analysis) -> str:
    result, view = analysis.result, analysis.fitted.view
    what = (inspect.getdoc(type(view.model)) or "").partition("\n\n")[0].replace("\n", " ")
    names = listed(pd.DataFrame(view.y).columns)
    return (
        f"{view.model!r} was fitted to {names}, {describe_span(view.y.index)}, "
        f"{_METHODS[result.kind]}. {what}"
    )


class _Case:
    """The evidence on one result."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, check, cusq = analysis, analysis.check, analysis.cusq
        self._fit = analysis.result if isinstance(analysis.result, Fit) else None
        self._diagnosis = analysis.posterior.diagnose() if analysis.posterior else None
        self._failed: list[str] = []
        if check is not None:
            self._failed += check.table.query("extreme").index.unique(0).to_list()
        tests: dict[str, object] = {_DYNAMICS: cusq and cusq.autocorrelation}
        if not (analysis.posterior and analysis.fitted.is_richer):  # it tests the QML residuals
            tests[_SHIFT] = cusq
        for name in analysis.exhibits.residual_tests:
            tests[name.replace("_", " ")] = analysis.tests.get(name)
        pvalues = {name: x.pvalue for name, x in tests.items() if isinstance(x, TestResult)}
        self._rejected = {name: p for name, p in pvalues.items() if p < _FAULT}
        self._hints = {name: p for name, p in pvalues.items() if _FAULT <= p < _HINT}
        self._missed = list(dict.fromkeys([*self._failed, *self._rejected]))
        self._narrow = analysis.comparison.flagged if analysis.comparison else []
        self._serial = _widened_by_hac(self._fit) if self._fit else []

    def estimates(self) -> tuple[Trust, str]:
        if failure := self._failure():
            return Trust.UNSOUND, failure
        if self._fit and (unknown := self._fit.unidentified):
            return Trust.DOUBTFUL, f"The data do not determine {listed(unknown)}. See the warnings."
        if self._diagnosis and not self._diagnosis.ok:
            return Trust.DOUBTFUL, "The draws do not pass the sampler's checks. See the warnings."
        if count := len(self._analysis.fit_warnings):
            return (
                Trust.DOUBTFUL,
                f"See the {f'{count} warnings' if count > 1 else 'warning'} below.",
            )
        if _DYNAMICS in self._missed:
            return Trust.DOUBTFUL, "The model misses some of the dynamics, which can bias them."
        if apart := self._apart():
            return Trust.DOUBTFUL, f"The posterior and the QML fit disagree on {listed(apart)}."
        found = "The search converged." if self._fit else "The draws pass the sampler's checks."
        if self._missed:
            return Trust.PARTLY, (
                f"{found} But the model does not describe the shocks well, so distrust the "
                "parameters of variances and tails. The others survive that if the model has "
                "normal shocks; under another law they can be biased."
            )
        return Trust.SOUND, found

    def errors(self) -> tuple[Trust, str]:
        if self._failure():
            return Trust.UNSOUND, "They rest on the estimates."
        kind = self._analysis.result.kind
        is_robust = self._fit.cov_type not in _MODEL_BASED if self._fit else kind == "calibrated"
        if self._narrow:
            return Trust.DOUBTFUL, (
                f"The posterior is overconfident about {listed(self._narrow)}: the sandwich errors "
                "are more than half as large again."
            )
        if self._fit and (none := [*self._fit.boundary, *self._fit.unidentified]):
            return Trust.DOUBTFUL, f"There are none for {listed(none)}. See the warnings."
        if self._analysis.fit_warnings:
            return Trust.DOUBTFUL, "See the warnings."
        if self._missed and not is_robust:
            return Trust.DOUBTFUL, "They hold only if the whole model is true, and it is not."
        if _DYNAMICS in self._missed and self._fit and self._fit.cov_type in _SERIAL:
            return Trust.PARTLY, "They allow for autocorrelation, but not for a bias from it."
        if _DYNAMICS in self._missed:
            return (
                Trust.DOUBTFUL,
                "Autocorrelation that the model misses can make them too small.",
            )
        basis = SANDWICH if is_robust else "They take the whole model to be true, with its shocks."
        if isinstance(self._analysis.result, HasSmoothing):
            basis += " Smoothing flattens sharp changes, and the bands ignore that."
        if self._serial:
            too_small = f"Those of {listed(self._serial)} are too small, as they ignore"
            return Trust.PARTLY, f"{too_small} dependence over time. {basis}"
        if self._missed:
            return Trust.PARTLY, f"Use only those of the parameters of the mean. {basis}"
        return Trust.SOUND, basis

    def forecasts(self) -> tuple[Trust, str]:
        if self._failure():
            return Trust.UNSOUND, "They rest on the estimates."
        untested = "Nothing here tests them out of sample."
        if self._analysis.exhibits.alarm:
            untested += " On real prices, bubble models overstate crashes unless pool=True."
        if self._missed:
            missed = _in_words(self._missed)
            doubt = f"Their intervals can be wrong: the model does not match the data's {missed}."
            return Trust.DOUBTFUL, " ".join([doubt, *self._rejections(), untested])
        if self._analysis.fit_warnings:
            return Trust.DOUBTFUL, f"See the warnings. {untested}"
        if self._analysis.check is None:
            return Trust.UNCHECKED, f"There is no predictive check. {untested}"
        return Trust.SOUND, f"Data simulated from the model look like the real ones. {untested}"

    def steps(self) -> Iterator[str]:
        analysis = self._analysis
        if analysis.fit_warnings:
            yield "Deal with the warnings above first."
        if self._failure():
            return  # the checks of such a fit mean little
        yield from analysis.check.advice if analysis.check else ()
        for name in [x for x in self._rejected if x not in self._failed]:
            remedy = self._remedy(name) or "Look for its source in the plots of the residuals."
            yield f"A test finds {_in_words([name])} in the residuals. {remedy}"
        for name in [x for x in self._hints if x not in self._failed]:
            yield (
                f"A test hints at {_in_words([name])} (p {format_pvalue(self._hints[name])}), as "
                "it does for one sound fit in twenty. Look at the plots of the residuals."
            )
        if self._narrow and analysis.result.kind == "posterior":
            yield "If the model stays as it is, report the wider intervals of calibrated()."
        if self._missed and self._fit and self._fit.cov_type in _MODEL_BASED:
            yield 'For errors that assume less, use cov_type="sandwich".'
        if self._serial:
            yield f'For the errors of {listed(self._serial)}, use cov_type="hac".'
        if self._apart():
            yield "Check whether a prior pulls the posterior, or the mean changes over time."
        yield "Before you rely on forecasts, test them out of sample with pmodels.backtest."

    def _failure(self) -> str:
        """Why the numbers are not even those of the model, or ""."""
        if self._fit and not self._fit.converged:
            return "The search for the maximum did not converge."
        if self._diagnosis and not (self._diagnosis.table["r_hat"] < _UNMIXED).all():
            return "The sampler's chains disagree, so the draws are not yet the posterior."
        return ""

    def _rejections(self) -> Iterator[str]:
        for name, pvalue in self._rejected.items():
            test = "CUSUM-of-squares test" if name == _SHIFT else f"test of {name}"
            yield f"The {test} rejects (p {format_pvalue(pvalue)})."

    def _apart(self) -> list[str]:
        """The parameters whose intervals from the posterior and from QML do not overlap."""
        estimate, posterior = self._analysis.estimate, self._analysis.posterior
        if estimate is None or posterior is None or self._analysis.comparison is None:
            return []
        ours, theirs = estimate.conf_int().align(posterior.conf_int(), join="inner")
        gap = (ours["lower"] - theirs["upper"]).combine(theirs["lower"] - ours["upper"], max)
        return list(gap.index[(gap > 0) & (ours["lower"] < ours["upper"])])

    def _remedy(self, name: str) -> str:
        if (predictive := self._analysis.fitted.predictive) is None:
            return ""
        predictor = predictive.predictor
        return (predictor.qml_remedies if self._fit else predictor.remedies).get(name, "")


def _widened_by_hac(fit: Fit) -> list[str]:
    """The parameters whose sandwich errors grow by over half if they allow for autocorrelation."""
    if fit.cov_type != "sandwich":
        return []
    try:
        variances = np.diag(fit.covariance("hac"))
    except InputError:
        return []
    return list(fit.params.index[variances > (AUTOCORRELATED * fit.std_err) ** 2])


def _in_words(statistics: list[str]) -> str:
    *first, last = [_FEATURES.get(name, name) for name in statistics]
    return f"{', '.join(first)} and {last}" if first else last
