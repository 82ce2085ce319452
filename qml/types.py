"""The types of arguments that many functions share. It imports neither PyMC nor PyTensor."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from typing_extensions import TypeAliasType

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

Tensor = TypeAliasType("Tensor", "TensorVariable")
Operand: TypeAlias = Tensor | np.ndarray
"""For a formula that serves both the graph and the numbers."""
Function: TypeAlias = Callable[..., tuple[np.ndarray, ...]]
Backend = Literal["auto", "numpy", "numba"]
CovType = Literal["sandwich", "hessian", "opg", "hac"]
RobustCovType = Literal["sandwich", "hac"]
Kind = Literal["qml", "posterior", "calibrated"]
"""What a result is: a QML estimate, a posterior, or one that is stretched to the sandwich."""

Seed: TypeAlias = (
    int | np.integer | Sequence[int] | np.random.SeedSequence | np.random.Generator | None
)
ByLabel: TypeAlias = Mapping[str, ArrayLike] | pd.Series
"""Values of parameters: numbers by label, or whole arrays by name."""
UnitsOfOne: TypeAlias = str | int | tuple[str | int, ...] | ArrayLike
Units: TypeAlias = UnitsOfOne | Mapping[str, UnitsOfOne]
"""The independent units: a dimension, an axis, several of those, or labels; or one by variable."""
