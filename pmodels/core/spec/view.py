"""What a model hands to its results, which never reach into the model itself."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Generic, Self

from typing_extensions import TypeVar

from pmodels.core.data.frames import Data, Dated
from pmodels.core.data.specification import ModelT, Specification
from pmodels.core.spec.predictor import Predictor
from pmodels.core.spec.problem import Problem

PredictorT = TypeVar("PredictorT", bound=Predictor, covariant=True, default=Predictor)


@dataclass(frozen=True, eq=False)
class ModelView(Generic[ModelT]):
    """A model on one sample.

    Attributes
    ----------
    model
        For the user, as `result.model`.
    extend
        (new rows of y, their regressors by keyword) -> the view of the longer model.
    rebuild
        Gives this view anew. A pickle holds only that call, and so only the model's arguments.
    """

    model: ModelT
    specification: Specification
    extend: Callable[[Data, Mapping[str, object]], Self]
    rebuild: Callable[[], Self]

    def __reduce__(self) -> tuple[Callable[[], object], tuple[()]]:
        return self.rebuild, ()

    @property
    def y(self) -> Dated:
        """The modelled data."""
        return self.specification.y


@dataclass(frozen=True, eq=False)
class GraphView(ModelView[ModelT], Generic[ModelT, PredictorT]):
    """A model that is one graph. `observations` gives the data that its likelihood scores."""

    problem: Problem
    predictor: PredictorT
    observations: Callable[[], Dated]
