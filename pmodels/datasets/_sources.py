"""Where data come from: the user's own folder, or a download that is cached."""

import contextlib
import io
import os
import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from pmodels.core.errors import InputError, warn
from pmodels.core.files import write_atomically

FRED_URL = "https://fred.stlouisfed.org/graph/fredgraph.csv?id={code}"
_TIMEOUT = (4, 30)  # seconds to connect, and to wait for more bytes
_PAUSES = (0.5, 2.0)  # seconds before each further attempt
_LONGEST_PAUSE = 10
_PASSING = (408, 425, 429, 500, 502, 503, 504)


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


class _DownloadError(Exception):
    """`pause` is the least wait before another attempt, and None if that would be of no use."""

    def __init__(self, cause: str, pause: float | None) -> None:
        super().__init__(cause)
        self.pause = pause


def download(
    url: str, name: str, read: Callable[[bytes], pd.DataFrame], span: tuple[str, str]
) -> pd.DataFrame:
    """`read` applied to the cached copy of `url`. Only a table that covers `span` is cached."""
    import pooch

    path = Path(os.environ.get("PMODELS_CACHE") or pooch.os_cache("pmodels")).expanduser() / name
    with contextlib.suppress(OSError, _DownloadError):
        return _table(path.read_bytes(), read, span)
    pauses = list(_PAUSES)
    while True:
        try:
            table = _table(content := _fetch(url, is_text=name.endswith(".csv")), read, span)
            break
        except _DownloadError as error:
            if error.pause is None or not pauses:
                raise InputError(
                    f"Cannot download {url}: {error}. Try again later, or download it elsewhere "
                    f"and save it as {path}. pmodels.datasets.crude() needs no network."
                ) from None
            time.sleep(max(pauses.pop(0), error.pause))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)
    except OSError as error:
        warn(f"Cannot keep the download in {path.parent}: {error.strerror}. Set PMODELS_CACHE.")
    return table


def fred(code: str, span: tuple[str, str]) -> pd.Series:
    """One FRED series that is known to cover `span`, with NaN for the dates without a value."""

    def read(content: bytes) -> pd.DataFrame:
        table = pd.read_csv(io.BytesIO(content), index_col=0, na_values=".")
        return table[[code]].astype(float).set_axis(pd.to_datetime(table.index, format="ISO8601"))

    table = download(FRED_URL.format(code=code), f"fred_{code}.csv", read, span)
    return table[code].rename_axis("date")


def _fetch(url: str, is_text: bool) -> bytes:
    import requests

    try:
        response = requests.get(url, timeout=_TIMEOUT)
    except requests.RequestException as error:
        is_lasting = isinstance(error, requests.ConnectTimeout | requests.exceptions.SSLError)
        cause = f"the connection failed or broke off ({type(error).__name__})"
        raise _DownloadError(cause, None if is_lasting else 0) from None
    if not response.ok:
        asked = response.headers.get("Retry-After", "")
        pause = min(int(asked), _LONGEST_PAUSE) if asked.isdecimal() else 0
        cause = f"the server answered HTTP {response.status_code} {response.reason}".strip()
        raise _DownloadError(cause, pause if response.status_code in _PASSING else None)
    content = response.content
    if not content.strip():
        raise _DownloadError("the answer is empty", 0)
    # With no stated length, a broken connection looks like the end of the file.
    has_length = "Content-Length" in response.headers or "Transfer-Encoding" in response.headers
    if is_text and not has_length and not content.endswith((b"\n", b">")):
        raise _DownloadError("the answer is cut short", 0)
    return content


def _table(
    content: bytes, read: Callable[[bytes], pd.DataFrame], span: tuple[str, str]
) -> pd.DataFrame:
    try:
        table = read(content)
    except (KeyError, ValueError):
        raise _DownloadError("it did not return the expected table", None) from None
    dates, (first, last) = table.dropna(how="all").index, map(pd.Timestamp, span)
    if dates.empty or dates.min() > first or dates.max() < last:
        raise _DownloadError(f"the table is cut short of {span[0]} to {span[1]}", 0)
    return table
