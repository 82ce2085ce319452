import builtins
import pickle

import numpy as np
import pytest
from arch.unitroot import ADF
from scipy.signal import lfilter
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.stattools import levinson_durbin

from pmodels.core.numerics.kernels import partial_autocorrelations, polynomials_forward
from pmodels.core.numerics.ops import _c_function
from pmodels.core.numerics.unit_root import dickey_fuller, unit_root_pvalue
from qml import store


@pytest.mark.parametrize("trend", ["n", "c"])
@pytest.mark.parametrize("ar", [[1.0], [0.8], [1.5, -0.5], [0.9, 0.4, -0.35]])
def test_dickey_fuller_equals_arch(ar, trend):
    v = 3 + lfilter([1], [1, *-np.array(ar)], np.random.default_rng(0).standard_normal(300))
    theirs = ADF(v, trend=trend, max_lags=12, method="bic")
    assert dickey_fuller(v, 12, constant=trend == "c") == pytest.approx((theirs.stat, theirs.lags))
    if trend == "c":
        assert unit_root_pvalue(theirs.stat) == pytest.approx(theirs.pvalue)


def test_durbin_levinson_equals_statsmodels_both_ways():
    phi = np.array([0.5, -0.3, 0.2, 0.1])
    partials = levinson_durbin(arma_acovf([1, *-phi], [1], 5), 4, isacov=True)[2][1:].copy()
    np.testing.assert_allclose(partial_autocorrelations(phi), partials)
    np.testing.assert_allclose(polynomials_forward(partials, np.array([4.0]))[0], phi)


def test_a_compiled_call_is_stored_where_a_notebook_has_added_to_the_builtins(monkeypatch):
    stored = []
    monkeypatch.setattr(builtins, "display", (x for x in ()), raising=False)  # it cannot pickle
    monkeypatch.setattr(store, "read", lambda *_: None)
    monkeypatch.setattr(store, "write", lambda content, *_: stored.append(content))
    assert _c_function.__wrapped__("pmodels.bubbles.process.kernels.barrier", (1, 1, 0)).address
    assert pickle.loads(stored[-1])
