"""Commodity prices."""


def commodities() -> None:
    raise NotImplementedError
