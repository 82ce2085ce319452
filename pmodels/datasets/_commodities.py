"""The World Bank's commodity prices."""

import io
import re

import pandas as pd

from pmodels.core.errors import InputError
from pmodels.datasets._sources import download, local_table

# Each year's edition has an address of its own. This one is closed, and ends in December 2024.
_URL = (
    "https://thedocs.worldbank.org/en/doc/5d903e848db1d1b83e0ec8f744e55570-0350012021/related/"
    "CMO-Historical-Data-Monthly.xlsx"
)
_AVERAGES = ("crude_oil_average", "natural_gas_index", "tea_avg_3_auctions")


def commodities(
    start: str | None = "1994", end: str | None = "2024", *, complete: bool = True
) -> pd.DataFrame:
    """Monthly commodity prices in nominal US dollars.

    Source: World Bank Commodity Price Data (the Pink Sheet).

    Parameters
    ----------
    start, end
        The first and the last year or month. The data begin in 1960, and None sets no limit.
    complete
        Keep only the prices with no gap in that range, less three that are averages of others: 55
        by default. Otherwise there are all 71, with NaN in their gaps.

    Returns
    -------
    DataFrame
        A column for each commodity, by date.
    """
    prices = local_table("worldbank_pink_sheet_monthly.csv")
    if prices is None:
        name = "worldbank_CMO-Historical-Data-Monthly.xlsx"
        prices = download(_URL, name, _read_workbook, ("1994-01", "2024-12"))
    first, last = prices.index[[0, -1]]
    try:
        prices = prices.asfreq("MS").loc[_text(start) : _text(end)]
    except (KeyError, TypeError, ValueError):
        prices = prices.iloc[:0]
    if prices.empty:
        raise InputError(
            f"No month lies between start={start!r} and end={end!r}. The data run from "
            f"{first:%Y-%m} to {last:%Y-%m}."
        )
    return (
        prices.drop(columns=list(_AVERAGES), errors="ignore").dropna(axis=1) if complete else prices
    )


def _text(date: object) -> str | None:
    return None if date is None else str(date)


def _read_workbook(content: bytes) -> pd.DataFrame:
    """The sheet has title rows, a row of names, a row of units, and months such as 1960M01."""
    from python_calamine import CalamineError

    try:
        sheet = pd.read_excel(
            io.BytesIO(content), "Monthly Prices", header=None, index_col=0, engine="calamine"
        )
    except CalamineError as error:
        raise ValueError(error) from None
    is_month = sheet.index.astype(str).str.fullmatch(r"\d{4}M\d\d")
    names = sheet[~is_month].dropna().head(1).to_numpy().ravel()
    prices = sheet[is_month].apply(pd.to_numeric, errors="coerce").astype(float)
    prices.index = pd.to_datetime(prices.index, format="%YM%m").rename("date")
    return prices.set_axis([re.sub("[^a-z0-9]+", "_", x.lower()).strip("_") for x in names], axis=1)
