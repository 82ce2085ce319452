import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5netcdf
import numpy as np
import pytest
import xarray as xr

import pmodels
from pmodels.core.model import Model
from pmodels.core.results import storage
from pmodels.core.results.codec import Encoder, require_functions
from pmodels.loading import MODELS
from tests.contract import misses_dynamics
from tests.trend.designs import OPTIONS, build, simulated, truth, with_gaps

FIXTURES = Path(__file__).parent / "format_1"


@pytest.fixture
def saved(est, tmp_path):
    est.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.slow
def test_every_option_forecasts_in_a_new_process(post, tmp_path):
    results = {"posterior": post}
    for option in set(OPTIONS) - {"own_update"}:
        fixed = truth(option).to_dict() | (OPTIONS[option][0] or {}).get("fixed", {})
        results[option] = build(option, with_gaps(simulated(option, 600)), fixed=fixed).qml()
    for name, result in results.items():
        result.save(tmp_path / f"{name}.nc")
    script = (
        "import json, pathlib, sys, pmodels\n"
        "files = pathlib.Path(sys.argv[1]).glob('*.nc')\n"
        "means = {x.stem: pmodels.load(x).forecast(2, draws=9, seed=1).mean for x in files}\n"
        "print(json.dumps({name: mean.to_numpy().tolist() for name, mean in means.items()}))"
    )
    run = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, check=True)
    for name, result in results.items():
        expected = result.forecast(2, draws=9, seed=1).mean
        np.testing.assert_allclose(json.loads(run.stdout)[name], expected)


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*.nc")), ids=lambda path: path.stem)
def test_version_1_files_open_whole(path):
    """Written once, under the PyMC version in each name. They must never be regenerated."""
    expected = json.loads(path.with_suffix(".json").read_text())
    result = pmodels.load(path)
    assert result.params.to_dict() == pytest.approx(expected["params"])
    assert result.std_err.to_dict() == pytest.approx(expected["std_err"], nan_ok=True)
    assert np.nansum(np.abs(result.residuals)) == pytest.approx(expected["absolute_residuals"])
    assert str(result.summary())


def test_a_file_that_has_its_kind_and_estimator_only_as_summary_lines():
    calibrated = pmodels.load(FIXTURES / "robust_calibrated_pymc6.nc")
    assert calibrated.kind == "calibrated"
    assert "calibrated_sd" in pmodels.compare(calibrated).table
    assert pmodels.load(FIXTURES / "robust_posterior_pymc6.nc").kind == "posterior"
    whittle = pmodels.load(FIXTURES / "whittle_qml_pymc6.nc")
    assert whittle._record().estimator == {"method": "whittle", "window": 12}


def test_no_state_hangs_on_the_words_of_a_summary(tmp_path):
    for name in ("robust_calibrated_pymc6.nc", "whittle_qml_pymc6.nc"):
        record = pmodels.load(FIXTURES / name)._record()
        storage.write_record(tmp_path / name, replace(record, details={}), None)
        again = pmodels.load(tmp_path / name)._record()
        assert (again.kind, again.estimator) == (record.kind, record.estimator)


def test_every_public_model_can_be_loaded():
    public = {name: getattr(pmodels, name) for name in pmodels.__all__}
    assert {
        k: x for k, x in public.items() if isinstance(x, type) and issubclass(x, Model)
    } == MODELS


def test_the_file_is_plain_netcdf(saved):
    with xr.open_dataset(saved, engine="h5netcdf") as file:
        assert file.attrs["format_version"] == 1
        assert "CommonTrend" in json.dumps(json.loads(file.attrs["specification"]))


@misses_dynamics
def test_priors_and_odd_names_survive(y, tmp_path):
    named = y.set_axis(["a/b", "$x$, 1", "<é>"], axis=1)
    fit = build("linear", named, priors={"alpha": pmodels.Prior("Gamma", alpha=2, beta=9)}).qml()
    fit.save(tmp_path / "fit.nc")
    loaded = pmodels.load(tmp_path / "fit.nc")
    assert loaded.model.priors.equals(fit.model.priors)
    assert loaded.cov.equals(fit.cov)


def test_a_full_disk_leaves_the_old_file_whole(post, saved, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        post.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_a_kill_leaves_the_old_file_whole(saved):
    before = saved.read_bytes()
    script = (
        "import os, pathlib, sys\n"
        "from pmodels.core.files import write_atomically\n"
        "os.fsync = lambda _: os._exit(9)\n"
        "write_atomically(pathlib.Path(sys.argv[1]), b'new')"
    )
    assert subprocess.run([sys.executable, "-c", script, saved]).returncode == 9
    assert saved.read_bytes() == before


@pytest.mark.parametrize("share", [0.0, 0.01, 0.5, 0.99])
def test_a_truncated_file(saved, share):
    saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(ValueError, match="truncated or damaged"):
        pmodels.load(saved)


def test_foreign_newer_and_absent_files(saved, tmp_path):
    (tmp_path / "text.nc").write_text("date,a\n")
    xr.Dataset({"x": ("t", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    for name in ("text.nc", "other.nc"):
        with pytest.raises(ValueError, match="not a pmodels result"):
            pmodels.load(tmp_path / name)
    with h5netcdf.File(saved, "a") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(ValueError, match="version 2.*Upgrade"):
        pmodels.load(saved)
    with pytest.raises(ValueError, match="no file"):
        pmodels.load(tmp_path / "absent.nc")


def test_a_file_can_name_only_the_librarys_models(saved):
    text, arrays = storage._read(saved)
    text = text.replace("CommonTrend", "monte_carlo")
    with h5netcdf.File(saved, "a") as file:
        file.attrs["specification"], file.attrs["sha256"] = text, storage._checksum(text, arrays)
    with pytest.raises(ValueError, match="not a result that this version can open"):
        pmodels.load(saved)


def test_every_missing_function_is_named_at_once():
    document = Encoder().encode({"law": abs, "update": lambda: 0, "initial": max}, "result")
    with pytest.raises(pmodels.InputError, match=r"load\(path, law=abs, update=\.\.\.\)"):
        require_functions(document, {"initial": max})
