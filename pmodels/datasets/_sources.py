"""Where data come from: the user's own folder, or a download that is cached."""

import os
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from pmodels.core.errors import InputError

FRED_URL = "https://fred.stlouisfed.org/graph/fredgraph.csv?id={code}"
_TIMEOUT = (4, 30)  # seconds to connect, and to wait for more bytes


def local_table(name: str) -> pd.DataFrame | None:
    """The CSV file `name` in the folder PMODELS_DATA, indexed by date. None if that is unset."""
    folder = os.environ.get("PMODELS_DATA")
    if not folder:
        return None
    path = Path(folder).expanduser() / name
    if not path.is_file():
        raise InputError(
            f"PMODELS_DATA is {folder}, which has no {name}. Put the file there, or unset "
            "PMODELS_DATA to download the data."
        )
    return pd.read_csv(path, index_col="date", parse_dates=True)


def download(url: str, name: str, read: Callable[[Path], pd.DataFrame]) -> pd.DataFrame:
    """`read` applied to the cached copy of `url`. A download that it cannot read is not kept."""
    import pooch
    import requests

    cache = Path(os.environ.get("PMODELS_CACHE") or pooch.os_cache("pmodels")).expanduser()
    remedy = (
        f"Check the connection, or download it elsewhere and save it as {cache / name}. "
        "pmodels.datasets.crude() needs no network."
    )
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel("WARNING")  # its advice on checksums is no use for data that grow
    try:
        fetch = pooch.HTTPDownloader(timeout=_TIMEOUT)
        path = Path(pooch.retrieve(url, None, fname=name, path=cache, downloader=fetch))
    except requests.RequestException as error:
        raise InputError(f"Cannot download {url} ({type(error).__name__}). {remedy}") from None
    finally:
        logger.setLevel(level)
    try:
        return read(path)
    except (KeyError, ValueError):
        path.unlink()
        raise InputError(f"{url} did not return the expected table. {remedy}") from None


def fred(code: str) -> pd.Series:
    """One FRED series, with NaN for the dates that have no value."""

    def read(path: Path) -> pd.DataFrame:
        table = pd.read_csv(path, index_col=0, na_values=".")
        return table[[code]].astype(float).set_axis(pd.to_datetime(table.index, format="ISO8601"))

    return download(FRED_URL.format(code=code), f"fred_{code}.csv", read)[code].rename_axis("date")
