"""The PyTensor settings under which our own graphs are built, whatever the user's are."""

from collections.abc import Iterator
from contextlib import contextmanager

import pytensor


@contextmanager
def no_compiler() -> Iterator[None]:
    """Build in float64, and evaluate in Python the small graphs that PyTensor meets on the way."""
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE", floatX="float64"):
        yield
