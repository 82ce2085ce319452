"""Section 5 of Mingoli (2024) on two panels: the factors, the 2008 episode and the Brier scores.

Give the path of a CSV file of monthly stock prices, dates first, to add it to the commodities.
"""

import argparse
import warnings

import pandas as pd

import pmodels
from studies.common import markdown_table

CRISIS = "2008-05", "2009-10"


def findings(model: pmodels.BubbleFactorModel) -> dict[str, str]:
    """What the model says of its first factor."""
    result = model.qml()
    parts = model.parts.items()
    found = {
        "series": str(model.y.shape[1]),
        "counts: ABC, Onatski, Bai-Ng 1 to 3, trends": ", ".join(map(str, model.counts)),
        "factors": ", ".join(f"{type(part).__name__}{part.order}" for _, part in parts),
        "nu of f1": f"{result.params['nu[f1]']:.2f}",
        "peak of f1, 2005 to 2009": f"{result.factors['f1']['2005':'2009'].idxmax():%Y-%m}",
    }
    default = pmodels.BubbleFactorModel(model.y)
    found["factors by default"] = ", ".join(
        f"{type(part).__name__}{part.order}" for part in default.parts.values()
    )
    found["their margins for leads"] = ", ".join(
        f"{selection.direction.margin:.0f}" for selection in default.orders.values()
    )
    alarms = {
        "hindsight": result.bubble_warning(factor="f1", seed=0),
        "real time": model.real_time_warning(start="2005", seed=0),
    }
    for name, alarm in alarms.items():
        flagged = alarm.flags()["2007":"2009"]
        dates = flagged.index[flagged].strftime("%Y-%m")
        found[f"months flagged in 2007 to 2009, {name}"] = (
            f"{len(dates)}, from {dates[0]} to {dates[-1]}" if len(dates) else "none"
        )
    for name, dates in {" to ".join(CRISIS): CRISIS, "2005 on": ("2005", None)}.items():
        test = model.brier_test(*dates, seed=0)
        scores = " against ".join(f"{score:.3f}" for score in test.scores)
        found[f"Brier, {name}: model against walk (DM)"] = f"{scores} ({test.statistic:.2f})"
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stocks", nargs="?", help="a CSV file of monthly stock prices")
    models = {"commodities": pmodels.BubbleFactorModel(pmodels.datasets.commodities(), rule="bic")}
    if path := parser.parse_args().stocks:
        stocks = pd.read_csv(path, index_col=0, parse_dates=True)
        models["stocks"] = pmodels.BubbleFactorModel(stocks, rule="bic")
    warnings.simplefilter("ignore", pmodels.EstimationWarning)
    table = pd.DataFrame({name: findings(model) for name, model in models.items()})
    print(markdown_table(["", *table], table.reset_index().to_numpy().tolist()))


if __name__ == "__main__":
    main()
