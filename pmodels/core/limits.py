"""Limits on the size of a job, set well above real use and checked before anything is allocated."""

from pmodels.core.errors import InputError, check_count

LIMITS = {
    "series": 5_000,
    "lags": 500,
    "parameters": 5_000,
    "draws": 1_000_000,
    "chains": 64,
    "horizon": 10_000,
    "replications": 10_000_000,
    "rows": 20_000_000,
    "cells": 250_000_000,  # numbers in one array: 2 GB
    "bytes": 250_000_000,  # a data file
    "unpacked bytes": 1_000_000_000,  # a workbook or Parquet file
    "table cells": 30_000_000,  # rows x columns in a data file
}


def check_size(name: str, value: object, limit: str, minimum: int = 0) -> int:
    """Return `value` as an int, refusing it below `minimum` or above `LIMITS[limit]`."""
    count = check_count(name, value, minimum)
    if count > LIMITS[limit]:
        raise InputError(f"{name} is {count:,}, above the limit of {LIMITS[limit]:,} {limit}.")
    return count
