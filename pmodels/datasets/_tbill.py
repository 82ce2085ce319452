"""T-bills."""


def tbill_inflation() -> None:
    raise NotImplementedError
