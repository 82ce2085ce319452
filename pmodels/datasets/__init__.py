"""Real data for examples and replications.

`crude` installs with the dependencies. The others are read from the folder that the environment
variable `PMODELS_DATA` names, or else downloaded once into a user cache (`PMODELS_CACHE` moves it).
"""

from pmodels.datasets._commodities import commodities
from pmodels.datasets._oil import crude, oil_products
from pmodels.datasets._tbill import tbill_inflation

__all__ = ["commodities", "crude", "oil_products", "tbill_inflation"]
