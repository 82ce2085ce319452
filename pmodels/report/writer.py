"""From a result to a file."""

import os
from pathlib import Path
from typing import Any

from pmodels.core.errors import InputError
from pmodels.core.results.storage import write_atomically
from pmodels.report.analysis import Analysis
from pmodels.report.content import describe_fit
from pmodels.report.page import render


def write_report(result: Any, path: str | os.PathLike[str], overwrite: bool = False) -> Path:
    """Write the report of a QML result or a posterior, and return its path.

    The report of a posterior also fits the model by QML, to set the two side by side.
    """
    path = Path(path).expanduser()
    if path.is_dir() or not path.parent.is_dir():
        problem = "it is a folder" if path.is_dir() else "its folder does not exist"
        raise InputError(f"Cannot write {path}: {problem}.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or pass overwrite=True.")
    write_atomically(path, render(describe_fit(Analysis(result))).encode())
    return path
