"""`help(model.sample)` and `help(model.qml)` describe every option, on every model."""

import inspect
import re

import pytest

import pmodels
from pmodels.core.graph_model import GraphModel
from pmodels.core.model import Model

PUBLIC = (getattr(pmodels, name) for name in pmodels.__all__)
MODELS = [x for x in PUBLIC if inspect.isclass(x) and issubclass(x, Model)]


@pytest.mark.parametrize("name", ["qml", "sample"])
def test_help_describes_every_option(name):
    shared, missing = inspect.signature(getattr(GraphModel, name)).parameters, {}
    for model in MODELS:
        method = getattr(model, name)
        headings = re.findall(r"^(\S.*)\n    ", inspect.getdoc(method), re.MULTILINE)
        options = {*shared, *inspect.signature(method).parameters} - {"self"}
        if absent := options - set(re.findall(r"\w+", " ".join(headings))):
            missing[model.__name__] = absent
    assert len(MODELS) >= 11
    assert missing == {}
