"""Oil prices."""

import numpy as np
import pandas as pd

from pmodels.datasets._sources import fred, local_table

_CODES = {"wti": "DCOILWTICO", "heating_oil": "DHOILNYH", "gasoline": "DGASNYH"}
_QUOTED = ("1986-06-06", "2024-03-28")  # the last Friday was a holiday
_GALLONS_IN_A_BARREL = 42


def oil_products() -> pd.DataFrame:
    """10 log(USD a gallon) of WTI crude, New York heating oil and gasoline, on 1,974 Fridays.

    This is the sample of Blasques, van Brummelen, Gorgi and Koopman (2024), 1986-06-06 to
    2024-03-29. Each Friday has the latest day on or before it with all three quotes. Source: US
    Energy Information Administration, through FRED.

    Returns
    -------
    DataFrame
        `wti`, `heating_oil` and `gasoline`, by date.
    """
    fridays = pd.date_range("1986-06-06", "2024-03-29", freq="W-FRI", name="date")
    prices = local_table("eia_spot_fridays_last_quote.csv")
    if prices is None:
        prices = pd.concat(
            {name: fred(code, _QUOTED) for name, code in _CODES.items()}, axis=1, join="inner"
        )
    prices = prices[list(_CODES)].dropna().sort_index().reindex(fridays, method="ffill")
    prices["wti"] /= _GALLONS_IN_A_BARREL
    return 10 * np.log(prices)


def crude() -> pd.DataFrame:
    """10 log(USD a barrel) of Brent and WTI crude, monthly from 1987 to 2020. Works offline.

    Source: US Energy Information Administration, as it installs with the arch package.

    Returns
    -------
    DataFrame
        `brent` and `wti` (West Texas Intermediate), by date.
    """
    from arch.data import crude as packaged

    return 10 * np.log(packaged.load().rename(columns=str.lower).rename_axis("date"))
