"""A table of information criteria that says, when printed, what its abbreviations stand for."""

import textwrap

import pandas as pd

_NAMES = {
    "aic": "Akaike's information criterion",
    "bic": "the Bayesian information criterion",
    "tic": "Takeuchi's information criterion, a form of Akaike's that allows for a wrong model",
}


class CriteriaTable(pd.DataFrame):
    """An ordinary frame, shown with all of its columns and with a key below."""

    @property
    def _constructor(self) -> type["CriteriaTable"]:
        return CriteriaTable

    def __repr__(self) -> str:
        with pd.option_context("display.max_columns", None, "display.width", 200):
            return "\n\n".join([super().__repr__(), *(textwrap.fill(x, 100) for x in self._key())])

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return table and table + "".join(f"<p>{x}</p>" for x in self._key())

    def _key(self) -> list[str]:
        named = [f"{name} is {words}" for name, words in _NAMES.items() if name in list(self)]
        return [f"{'; '.join(named)}. Lower is better."] if named else []
