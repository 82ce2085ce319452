"""The structure of a model's likelihood, apart from every number."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pmodels.core.spec.parameters import Values
from qml.types import Tensor

Tensors = Mapping[str, Tensor]
_Signature = tuple[tuple[str, np.dtype, tuple[int | None, ...]], ...]  # each name, dtype and shape


@dataclass(frozen=True)
class Likelihood(ABC):
    """A subclass is a frozen dataclass of whatever shapes the graph, such as lags and the engine.

    Its methods take two mappings of tensors: `data`, with "y", "rows" (the positions of the scored
    dates) and the model's own arrays; and `params`, each block's value. `evaluate` runs any of them
    on numbers, so that a filter is written once.
    """

    @property
    def is_one_scan(self) -> bool:
        """Whether all the work on dates is in a compiled scan, so that Numba would add nothing."""
        return False

    @abstractmethod
    def terms(self, data: Tensors, params: Tensors) -> Tensor:
        """The log density of each scored date."""

    def evaluate(self, method: str, data: Values, params: Values) -> tuple[np.ndarray, ...]:
        """The outputs of the named method, always as a tuple."""
        params = {name: np.asarray(value, dtype=float) for name, value in params.items()}
        function = _function(
            self,
            method,
            tuple((name, x.dtype, (None,) * x.ndim) for name, x in data.items()),
            tuple((name, x.dtype, x.shape) for name, x in params.items()),
        )
        arrays = (*data.values(), *params.values())
        return function(*(x if x.flags.carray else x.copy(order="C") for x in arrays))


@lru_cache(maxsize=256)
def _function(
    likelihood: Likelihood, method: str, *signatures: _Signature
) -> Callable[..., tuple[np.ndarray, ...]]:
    import pytensor.tensor as pt

    from qml.compiler import GraphFunction
    from qml.settings import no_compiler

    data, params = (
        {name: pt.tensor(name, dtype=dtype.name, shape=shape) for name, dtype, shape in signature}
        for signature in signatures
    )
    with no_compiler():
        outputs = getattr(likelihood, method)(data, params)
    outputs = list(outputs) if isinstance(outputs, list | tuple) else [outputs]
    return GraphFunction([*data.values(), *params.values()], outputs).bind()
