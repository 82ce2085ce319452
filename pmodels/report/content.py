"""What a report says, and in which order."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from pmodels.core.results.forecast import Forecast
from pmodels.report.analysis import Analysis
from pmodels.report.page import Part, Picture, Report, Section
from pmodels.report.verdict import SANDWICH, judge


def describe_fit(
    analysis: Analysis,
    data: Sequence[str] = (),
    forecast: Forecast | None = None,
    spell: Callable[[str], str] = str,
) -> Report:
    """The report of a fit. `data` are sentences on where its data came from.

    `spell` rewrites the advice, for a reader who has the command's options and not our keywords.
    """
    result = analysis.result
    plots = list(analysis.exhibits.pictures)
    if analysis.alarm is not None:
        caption = (
            "The probability that a bubble peaks within three steps. The parameters have seen the "
            "whole sample, so this is hindsight."
        )
        plots.append(Picture(analysis.alarm.plot, " ".join([caption, *analysis.alarm_warnings])))
    sections = [
        _estimates(analysis),
        _comparison(analysis),
        Section("Plots", plots),
        _diagnostics(analysis),
        _checks(analysis),
    ]
    if forecast is not None:
        sections.append(forecast_section(forecast))
    if data:
        sections.append(Section("Data", data))
    if omissions := [f"No figures for {k}: {why}" for k, why in analysis.omissions.items()]:
        sections.append(Section("Left out", omissions))
    verdict = judge(analysis)
    verdict = replace(
        verdict,
        judgements=[replace(x, reason=spell(x.reason)) for x in verdict.judgements],
        steps=[spell(step) for step in verdict.steps],
    )
    return Report(result.summary().title, sections, [*map(spell, _warnings(analysis))], verdict)


def forecast_section(forecast: Forecast) -> Section:
    caption = "The median of the simulated paths, and the ranges that hold 50%, 80% and 95%."
    words = "The forecast is in the units that were fitted: of logs, if the data were logs."
    return Section("Forecast", [words, Picture(forecast.plot, caption), forecast.summary()])


def _warnings(analysis: Analysis) -> list[str]:
    """In a posterior's report, those that only the fit beside it gave say so."""
    beside = set(analysis.estimate.warnings if analysis.estimate else ())
    beside -= set(analysis.result.warnings)
    return [f"Of the QML fit: {x}" if x in beside else x for x in analysis.fit_warnings]


def _estimates(analysis: Analysis) -> Section:
    parts: list[Part] = []
    if analysis.posterior is not None:
        words = "Given the model and its priors, each interval has a probability of 95%."
        parts += [analysis.posterior.summary(), words]
    if analysis.estimate is not None:
        parts.append(analysis.estimate.summary())
    return Section("Estimates", parts)


def _comparison(analysis: Analysis) -> Section:
    heading = "QML against Bayes"
    if analysis.posterior is None:
        words = "No posterior was drawn. For this comparison use sample(), or the option --bayes."
        return Section(heading, [words])
    if analysis.comparison is None:
        return Section(heading, ["There is no comparison; the last section says why."])
    words = (
        "The posterior's standard deviations are right if the whole model is, with the law of its "
        f"shocks. {SANDWICH} A ratio of the two well above one means that the posterior is "
        "overconfident."
    )
    picture = Picture(analysis.comparison.plot, "The 95% intervals of each method.")
    has_intervals = (analysis.posterior.std_err > 0).any()
    return Section(heading, [words, analysis.comparison.summary(), *[picture] * int(has_intervals)])


def _diagnostics(analysis: Analysis) -> Section:
    parts: list[Part] = []
    if analysis.posterior is not None:
        parts.append(analysis.posterior.diagnose().summary())
    caption = (
        "The standardised residuals. Under a good model they have a steady spread, lie on the "
        "line, and have autocorrelations inside the band."
    )
    parts.append(Picture(analysis.result.plot_diagnostics, caption))
    if analysis.posterior is not None and analysis.fitted.is_richer:
        parts.append(
            "The next test is of the QML fit, which ignores the changing scale that the posterior "
            "models. So a change in variance does not speak against the posterior."
        )
    for test in analysis.tests.values():
        parts.append(test.summary())
        if test is analysis.cusq:
            caption = (
                "The cumulative sum (CUSUM) of the squared residuals. A path that leaves the bands "
                "points to a change in their variance."
            )
            parts.append(Picture(test.plot, caption))
    return Section("Diagnostics", parts)


def _checks(analysis: Analysis) -> Section:
    heading = "Predictive checks"
    if analysis.check is None:
        return Section(heading, ["There is no check; the last section says why."])
    summary = analysis.check.summary()
    words = (
        "Would the model produce data like these? Each statistic of the data is set beside those "
        "of simulated data. A p-value near 0 or 1 marks a feature that the model misses."
    )
    caption = "Each statistic in the simulated data (bars) and in the real data (line)."
    return Section(heading, [words, summary, Picture(analysis.check.plot, caption)])
