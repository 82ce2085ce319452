"""The R of a QR decomposition, for matrices that may be very tall."""

import numpy as np

_BLOCK = 2000  # rows, so that a block stays in the processor's cache


def triangle_of(*columns: np.ndarray) -> np.ndarray:
    """R for these columns side by side, built up block by block so that its cost is linear."""
    triangle = None
    for first in range(0, len(columns[0]), _BLOCK):
        block = np.column_stack([x[first : first + _BLOCK] for x in columns])
        triangle = np.linalg.qr(block if triangle is None else np.vstack([triangle, block]), "r")
    assert triangle is not None
    return triangle
