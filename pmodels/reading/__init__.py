"""Data files, as people really save them, read into dated numeric frames."""

from pmodels.reading.join import join_tables
from pmodels.reading.table import read_table

__all__ = ["join_tables", "read_table"]
