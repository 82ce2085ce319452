"""The manual's table of limits is the code's."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pmodels
from pmodels.core.limits import LIMITS

PAGE = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text("utf-8")
ROWS = re.findall(r"^\| (.+) \| ([\d,]+) \|$", PAGE.partition("## Limits")[2], re.MULTILINE)
TABLE = {words: int(most.replace(",", "")) for words, most in ROWS}
WALKS = pd.DataFrame(np.random.default_rng(0).standard_normal((100, 30)).cumsum(axis=0))


def test_it_has_every_shared_limit():
    assert set(LIMITS.values()) <= set(TABLE.values())


@pytest.mark.parametrize(
    ("row", "call"),
    [
        ("lags plus leads", lambda n: pmodels.MAR(WALKS[0], n - 1, 1)),
        ("`max_order`", lambda n: pmodels.bubbles.select_order(WALKS[0], n)),
        ("any other", lambda n: pmodels.RobustRegression(WALKS[0], lags=n)),
        ("`count_trends`", lambda n: pmodels.CommonTrend(WALKS.iloc[:, :n]).count_trends()),
        ("chains", lambda n: pmodels.MAR(WALKS[0]).sample(chains=n)),
        ("`real_time_warning`", lambda n: pmodels.MAR(WALKS[0]).real_time_warning(n)),
    ],
)
def test_one_more_is_refused_with_the_number_in_the_table(row, call):
    (most,) = [most for words, most in TABLE.items() if row in words]
    with pytest.raises(pmodels.InputError, match=rf"(limit of|up to|more than) {most}\b"):
        call(most + 1)
