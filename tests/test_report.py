import base64
import warnings
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from pmodels import EstimationWarning, InputError, RobustRegression
from pmodels.report.page import Trust
from pmodels.report.verdict import judge
from tests.contract import warnings_ignored

NAME = '<script>alert("x")</script> $\\frac{$ 原油'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def model():
    """The variance triples half way, and the regressor has an awkward name."""
    rng = np.random.default_rng(0)
    x = pd.Series(rng.normal(size=200), pd.period_range("2000-01", periods=200, freq="M"))
    y = 2 * x + rng.normal(size=200) * np.repeat([1, 3], 100)
    return RobustRegression(y.rename("y"), x.to_frame(NAME))


@pytest.fixture(scope="module")
def posterior(model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimationWarning)
        return model.sample(30, chains=2, tune=40, seed=1, progress=False)


@pytest.fixture(scope="module")
def page(posterior, tmp_path_factory):
    return Page(posterior.report(tmp_path_factory.mktemp("report") / "posterior.html"))


def test_it_holds_both_estimates_the_checks_and_every_warning(page, model, posterior):
    for result in (model.qml(), posterior):
        assert f"{result.params[f'beta[{NAME}]']:.4g}" in page.text
    for words in ("sandwich_se", "Highest R-hat", "Posterior predictive check"):
        assert words in page.text
    assert posterior.warnings
    assert all(page.text.count(warning) == 1 for warning in posterior.warnings)


def test_it_needs_no_other_file_and_runs_nothing(page):
    assert NAME in page.text
    assert not {tag for tag, _ in page.tags} & {"script", "iframe", "object"}
    links = [x[key] for _, x in page.tags for key in ("src", "href") if key in x]
    assert all(link.startswith(("data:", "#")) for link in links)
    images = [x for tag, x in page.tags if tag == "img"]
    assert len(images) == 5
    for image in images:
        assert image["alt"] and base64.b64decode(image["src"].split(",")[1]).startswith(b"\x89PNG")


def test_a_qml_report_states_its_findings_and_leaves_no_figure_open(model, tmp_path):
    text = Page(model.qml().report(tmp_path / "fit.html")).text
    assert "CUSUM-of-squares test rejects" in text
    assert "No posterior was drawn" in text and "Predictive check at the QML estimate" in text
    assert not plt.get_fignums()


def test_it_opens_with_a_verdict_that_refuses_chains_that_disagree(page, posterior):
    assert posterior.diagnose().table["r_hat"].max() > 1.05
    order = ["Do not use this fit", "What was fitted", "What can be trusted", "What to try next"]
    places = [page.text.index(words) for words in [*order, "Highest R-hat"]]
    assert places == sorted(places)


X, NOISE = np.random.default_rng(1).normal(size=(2, 200))
SHIFTED = X + NOISE * np.repeat([1, 3], 100)


@pytest.mark.parametrize(
    ("y", "options", "marks", "step"),
    [
        (X + NOISE, {}, "SOUND SOUND SOUND", "backtest"),
        (SHIFTED, {}, "PARTLY PARTLY DOUBTFUL", "The variance shifts"),
        (SHIFTED, {"cov_type": "hessian"}, "PARTLY DOUBTFUL DOUBTFUL", '"sandwich"'),
        (X + NOISE.cumsum(), {}, "DOUBTFUL DOUBTFUL DOUBTFUL", "lags=1"),
    ],
)
def test_the_verdict_follows_what_is_wrong_with_the_fit(y, options, marks, step):
    with warnings_ignored():
        verdict = judge(RobustRegression(y, X).qml(**options)._analysis())
    assert [x.trust.name for x in verdict.judgements] == marks.split()
    assert verdict.trust == Trust[marks.split()[1]]
    assert step in " ".join(verdict.steps)


def test_a_test_that_rejects_only_at_five_percent_is_a_hint():
    def fit(ratio):
        return RobustRegression(X + NOISE * np.repeat([1, ratio], 100), X).qml()

    verdict = judge(fit(brentq(lambda x: fit(x).cusq().pvalue - 0.04, 1, 3, xtol=1e-3))._analysis())
    assert verdict.trust == Trust.SOUND
    assert "hints at changes in variance (p = 0.0" in verdict.steps[0]


def test_a_file_is_replaced_only_when_asked(model, tmp_path):
    path, fit = tmp_path / "fit.html", model.qml()
    path.write_text("mine")
    with pytest.raises(InputError, match="overwrite=True"):
        fit.report(path)
    assert path.read_text() == "mine"
    assert fit.report(path, overwrite=True).read_text("utf-8").startswith("<!DOCTYPE html>")
    with pytest.raises(InputError, match="folder does not exist"):
        fit.report(tmp_path / "absent" / "fit.html")
