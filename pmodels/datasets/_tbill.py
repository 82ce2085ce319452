"""US inflation and Treasury bill rates."""

import pandas as pd

from pmodels.core.errors import InputError
from pmodels.datasets._sources import fred, local_table

_SAMPLE = ("1959-01", "2008-12")


def tbill_inflation(start: str | None = "1959-01", end: str | None = "2008-12") -> pd.DataFrame:
    """Monthly US `inflation` and the three-month `tbill` rate, both in percent a year.

    Inflation is the growth of the consumer price index over twelve months, not seasonally adjusted.
    A month without an index is NaN. Sources: Federal Reserve Board and Bureau of Labor Statistics,
    through FRED (TB3MS and CPIAUCNS).

    Parameters
    ----------
    start, end
        The first and the last month. The default is the sample of Subba Rao (2009), 600 months.
        None takes all that there is on that side.

    Returns
    -------
    DataFrame
        `inflation` and `tbill`, by date.
    """
    table = local_table("us_tbill_cpi_monthly.csv")
    if table is None:
        table = pd.DataFrame({code.lower(): fred(code, _SAMPLE) for code in ("TB3MS", "CPIAUCNS")})
    table = table.sort_index().asfreq("MS")
    prices = table["cpiaucns"]
    data = pd.DataFrame(
        {"inflation": 100 * (prices / prices.shift(12) - 1), "tbill": table["tb3ms"]}
    )
    complete = data.dropna().index
    try:
        data = data.loc[complete[0] : complete[-1]].loc[start:end]
    except (TypeError, ValueError):
        data = data.iloc[:0]
    if data.empty:
        raise InputError(
            f"No month lies between start={start!r} and end={end!r}. Give dates such as '1990-01', "
            f"from {complete[0]:%Y-%m} to {complete[-1]:%Y-%m}."
        )
    return data
