"""The user's own update function, which runs as a scan."""

import numpy as np
import pytensor.tensor as pt
import pytest

import pmodels
from tests.contract import ESSENTIAL, contract, warnings_ignored
from tests.trend.designs import build, huber, simulated, truth

pytestmark = pytest.mark.slow

TestOwnUpdate = contract(
    lambda: build("own_update", simulated("own_update", 200)),
    only=ESSENTIAL,
    functions={"update": huber},
)


def test_recovers_known_parameters():
    fit = build("own_update", simulated("own_update", 5000)).qml()
    assert ((fit.params - truth("own_update")) / fit.std_err).abs().max() < 4
    assert fit.invertibility().proposition_2


def test_loading_needs_the_same_function(tmp_path):
    with warnings_ignored():
        build("own_update", simulated("own_update", 200)).qml().save(tmp_path / "fit.nc")
    with pytest.raises(ValueError, match=r"pmodels.load\(path, update=huber\)"):
        pmodels.load(tmp_path / "fit.nc")
    with pytest.raises(ValueError, match="not the function"):
        pmodels.load(tmp_path / "fit.nc", update=lambda z, c=1.0: c * z)


@pytest.mark.parametrize(
    ("update", "message"),
    [
        ("huber", "one of 'linear'"),
        (lambda z, c: z, "needs a number as its default"),
        (lambda z, mu=1.0: z, "already uses the name"),
        (lambda z: z if z > 0 else -z, "PyTensor operations"),
        (lambda z: z - pt.mean(z), "each element"),
        (lambda z: pt.log(z), "finite slope"),
    ],
)
def test_unusable_updates_are_refused(update, message):
    with pytest.raises(ValueError, match=message):
        pmodels.CommonTrend(np.random.default_rng(0).normal(size=(80, 2)), update)
