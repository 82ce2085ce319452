"""The options of a sampling run."""

import os
from dataclasses import dataclass
from typing import Literal, TypedDict, get_args

from pmodels.core.errors import InputError, check_choice, check_count
from pmodels.core.limits import check_size
from qml.types import Backend

Sampler = Literal["nutpie", "pymc"]
FEWEST_TO_ADAPT = 2000  # a shorter run is a trial, which should end soon


@dataclass(frozen=True)
class SamplerSettings:
    """The options of `Model.sample`."""

    draws: int
    chains: int
    tune: int
    target_accept: float
    cores: int | None
    sampler: Sampler
    backend: Backend
    progress: bool
    ess: int | None = None
    adapt: bool = True

    def __post_init__(self) -> None:
        check_size("draws", self.draws, "draws", 4)
        check_size("chains", self.chains, "chains", 1)
        check_size("tune", self.tune, "draws", 10)
        if self.cores is not None:
            check_count("cores", self.cores, 1)
        if self.ess is not None:
            check_size("ess", self.ess, "draws", 1)
        check_choice("adapt", self.adapt, (True, False))
        check_choice("sampler", self.sampler, get_args(Sampler))
        check_choice("backend", self.backend, get_args(Backend))
        if not 0 < self.target_accept < 1:
            raise InputError(f"target_accept must lie in (0, 1); got {self.target_accept!r}.")

    @property
    def threads(self) -> int:
        """How many chains run at once."""
        return min(self.chains, self.cores or os.cpu_count() or 1)

    @property
    def adapts(self) -> bool:
        """Whether the run has a pilot, and goes on if it falls short."""
        is_serious = self.ess is not None or self.chains * self.draws >= FEWEST_TO_ADAPT
        return self.adapt and is_serious and self.sampler == "nutpie"


class SampleOptions(TypedDict, total=False):
    """The same as keywords, for a model that passes them on to its parts."""

    chains: int
    ess: int | None
    adapt: bool
    tune: int
    target_accept: float
    cores: int | None
    sampler: Sampler
    backend: Backend
    progress: bool
