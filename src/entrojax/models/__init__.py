"""Models that generate scenarios. Rates are decimals and times years."""

from entrojax.models._libor import LiborMarketModel
from entrojax.models._libor_paths import LiborScenarios
from entrojax.models._vasicek import Vasicek
from entrojax.models._vasicek_fit import VasicekFit, fit_vasicek
from entrojax.models._vasicek_paths import VasicekScenarios

__all__ = [
    "LiborMarketModel",
    "LiborScenarios",
    "Vasicek",
    "VasicekFit",
    "VasicekScenarios",
    "fit_vasicek",
]
