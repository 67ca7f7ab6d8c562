"""Models that generate scenarios. Rates are decimals and times years."""

from entrojax.models._bootstrap import Bootstrap
from entrojax.models._brownian import HeatKernel, Lognormal
from entrojax.models._cash_flows import CashFlows
from entrojax.models._diffusion import ShortRateDiffusion
from entrojax.models._diffusion_fit import DiffusionFit, calibrate_diffusion
from entrojax.models._driver import DriverScenarios
from entrojax.models._generator import Generator
from entrojax.models._libor import LiborMarketModel
from entrojax.models._libor_paths import LiborScenarios
from entrojax.models._nig import ExpNIG
from entrojax.models._rational import RationalModel, RationalScenarios
from entrojax.models._scenarios import Scenarios
from entrojax.models._schwartz import FuturesGreeks, Schwartz97, SchwartzScenarios
from entrojax.models._schwartz_fit import SchwartzFit, fit_schwartz97
from entrojax.models._tree import ShortRateTree
from entrojax.models._tree_fit import black_derman_toy_tree, ho_lee_tree, maxent_tree
from entrojax.models._vasicek import Vasicek
from entrojax.models._vasicek_fit import VasicekFit, fit_vasicek
from entrojax.models._vasicek_paths import VasicekScenarios

__all__ = [
    "Bootstrap",
    "CashFlows",
    "DiffusionFit",
    "DriverScenarios",
    "ExpNIG",
    "FuturesGreeks",
    "Generator",
    "HeatKernel",
    "LiborMarketModel",
    "LiborScenarios",
    "Lognormal",
    "RationalModel",
    "RationalScenarios",
    "Scenarios",
    "Schwartz97",
    "SchwartzFit",
    "SchwartzScenarios",
    "ShortRateDiffusion",
    "ShortRateTree",
    "Vasicek",
    "VasicekFit",
    "VasicekScenarios",
    "black_derman_toy_tree",
    "calibrate_diffusion",
    "fit_schwartz97",
    "fit_vasicek",
    "ho_lee_tree",
    "maxent_tree",
]
