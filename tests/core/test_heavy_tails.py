"""Student-t shocks whose tails are too heavy for a variance."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pmodels import RobustRegression
from qml.errors import EstimationWarning


def test_tails_with_no_variance_end_on_the_boundary_and_the_mean_keeps_its_sandwich_error():
    y = pd.Series(np.random.default_rng(0).standard_cauchy(400))
    with pytest.warns(EstimationWarning) as caught:
        fit = RobustRegression(y, innovations="student_t").qml()
    assert len(caught) == 2
    assert "too heavy" in fit.warnings[1]
    assert (fit.boundary, fit.cov_type, fit.converged) == (["nu"], "sandwich", True)

    nu, centre, scale = stats.t.fit(y, fdf=2.005)
    expected = [centre, scale * np.sqrt(nu / (nu - 2)), nu]
    np.testing.assert_allclose(fit.params, expected, rtol=1e-3, atol=1e-4)
    z = (y - centre) / scale  # the error of an M-estimate of location, for a symmetric law
    slope, curvature = z / (nu + z**2), (nu - z**2) / (nu + z**2) ** 2
    error = scale * np.linalg.norm(slope) / curvature.sum()
    assert fit.std_err["beta[const]"] == pytest.approx(error, rel=0.02)

    for held in (3, 2.001):  # the remedy is quiet, and any nu above 2 may be fixed
        assert not RobustRegression(y, innovations="student_t", fixed={"nu": held}).qml().warnings
