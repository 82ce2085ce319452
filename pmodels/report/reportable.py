"""The base of every family's results. It gives them `report`, and declares what that needs."""

from __future__ import annotations

import os
from abc import abstractmethod
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from pmodels.core import plots
from pmodels.core.data.specification import ModelT
from pmodels.core.errors import InputError
from pmodels.core.files import writable, write_atomically
from pmodels.core.results.base import Result
from pmodels.report.analysis import Analysis
from pmodels.report.content import describe_fit
from pmodels.report.exhibits import Exhibits
from pmodels.report.page import Picture, render

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Reportable(Result[ModelT]):
    """A result that can write its own report."""

    @abstractmethod
    def plot(self, *, ax: plots.Target = None, figsize: plots.Size = None) -> Figure:
        """The fitted model beside the data.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on, one for each panel. The family's own `plot` says how many.
        figsize
            The width and height of a new figure, in inches.

        Returns
        -------
        matplotlib.figure.Figure
        """

    def report(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write one self-contained HTML page: a verdict, then the estimates, plots and checks.

        That of a posterior also fits by quasi-maximum likelihood, to set the two side by side.

        Parameters
        ----------
        path
            The file, such as "report.html".
        overwrite
            Whether to replace one that exists.

        Returns
        -------
        Path
            The file that was written.
        """
        path = writable(path)
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another name, or pass overwrite=True.")
        write_atomically(path, render(describe_fit(self._analysis())).encode())
        return path

    def _exhibits(self) -> Exhibits:
        """What the family adds."""
        return Exhibits()

    def _analysis(self, estimate: Result | None = None, seed: int = 0) -> Analysis:
        exhibits, first = self._exhibits(), Picture(self.plot, "The fitted model beside the data.")
        exhibits = replace(exhibits, pictures=[first, *exhibits.pictures])
        return Analysis(self, self._as_fitted(), exhibits, estimate, seed)
