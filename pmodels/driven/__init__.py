"""Observation-driven models from the user's own equations, and score-driven ones from a law."""

from pmodels.driven.model import ObservationDriven
from pmodels.driven.score import ScoreDriven

__all__ = ["ObservationDriven", "ScoreDriven"]
