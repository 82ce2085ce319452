"""Specification tests on residuals, whichever library fitted the model."""

from pmodels.stattests.correlation import AutocorrelationResult, autocorrelation
from pmodels.stattests.cusum import CusqResult, cusq
from pmodels.stattests.power import cusq_local_power
from pmodels.stattests.result import TestResult

__all__ = [
    "AutocorrelationResult",
    "CusqResult",
    "TestResult",
    "autocorrelation",
    "cusq",
    "cusq_local_power",
]
