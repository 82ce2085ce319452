"""Specification tests on residuals, whichever library fitted the model."""

from pmodels.core.hypotheses.correlation import AutocorrelationResult, autocorrelation
from pmodels.core.hypotheses.cusum import CusqResult, cusq
from pmodels.core.hypotheses.result import TestResult
from pmodels.stattests.power import cusq_local_power

__all__ = [
    "AutocorrelationResult",
    "CusqResult",
    "TestResult",
    "autocorrelation",
    "cusq",
    "cusq_local_power",
]
