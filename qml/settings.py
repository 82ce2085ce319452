"""The PyTensor settings under which our own graphs are built, whatever the user's are."""

from collections.abc import Iterator
from contextlib import contextmanager

import pytensor


@contextmanager
def no_compiler() -> Iterator[None]:
    """Build in float64, and evaluate in Python the small graphs that PyTensor meets on the way."""
    flags = {"cxx": "", "mode": "FAST_COMPILE", "floatX": "float64"}
    # Recording where each variable was made is a fifth of the time that a graph takes to build.
    with pytensor.config.change_flags(**flags, traceback__limit=0):
        yield
