"""Models that generate scenarios. Rates are decimals and times years."""

from entrojax.models._libor import LiborMarketModel
from entrojax.models._libor_paths import LiborScenarios

__all__ = ["LiborMarketModel", "LiborScenarios"]
