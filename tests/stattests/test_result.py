"""What every test's result has: its names, its table and its plot."""

from dataclasses import replace

import pytest
from matplotlib.figure import Figure
from scipy import stats

from pmodels.stattests import TestResult


def wald(statistic):
    return TestResult.from_distribution(statistic, stats.chi2(1), name="Wald", null="b = 0", nobs=9)


def drawn(result):
    ax = Figure().subplots()
    assert result.plot(ax=ax) is ax.figure
    return ax


def test_a_result_reads_its_distribution():
    result = wald(3.8415)
    assert result.pvalue == result.pval == pytest.approx(0.05, abs=1e-5)
    assert (result.stat, result.null_hypothesis) == (3.8415, "b = 0")
    assert result.critical_values["1%"] == pytest.approx(6.635, abs=1e-3)
    assert "b = 0" in str(result)
    assert drawn(result).lines[-1].get_xdata()[0] == 3.8415


def test_a_result_goes_into_a_table():
    result = wald(6.6349)
    row = result.to_frame().loc["Wald"]
    assert list(row[["p_value", "critical 5%"]]) == pytest.approx([0.01, 3.8415], abs=1e-4)
    assert r"3.841 at 5\%" in result.to_latex()
    assert "6.6349" in result.to_markdown()


@pytest.mark.parametrize("statistic", [0.0, 5.0, 400.0, float("inf")])
def test_neither_a_spike_nor_a_far_statistic_hides_the_critical_value(statistic):
    ax = drawn(wald(statistic))
    (low, high), top = ax.get_xlim(), ax.get_ylim()[1]
    assert stats.chi2(1).pdf(3.84) > 0.04 * top
    assert (3.84 - low) / (high - low) > 0.15
    assert low < ax.lines[-1].get_xdata()[0] < high
    assert ("off the scale" in ax.lines[-1].get_label()) == (statistic > 100)


def test_a_two_sided_test_rejects_on_both_sides():
    ax = drawn(replace(wald(-5.0), distribution=None, two_sided=True))
    left, right = (sorted([x.get_x(), x.get_x() + x.get_width()]) for x in ax.patches)
    assert left[0] < -5 < left[1] == pytest.approx(-right[0])
    assert right[0] == pytest.approx(3.8415, abs=1e-4)
