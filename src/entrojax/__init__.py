"""Differentiable pricing by minimum-divergence calibration of scenarios.

Importing the package changes no global setting. Names load on first use, so that the command
line can answer `--help` without importing JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from entrojax._errors import (
    CalibrationError,
    EntrojaxError,
    FailedDatesWarning,
    FewScenariosWarning,
    InfeasibleError,
    InputError,
    ShortHistoryWarning,
    StalledError,
    UnidentifiedWarning,
)

if TYPE_CHECKING:
    from entrojax import market, models, portfolio
    from entrojax.core._calibrate import calibrate
    from entrojax.core._calibrate_many import calibrate_many
    from entrojax.core._fit import Fit
    from entrojax.core._fits import Fits
    from entrojax.core._precision import enable_x64
    from entrojax.core._quotes import Quotes
    from entrojax.core._status import Status
    from entrojax.frames._accuracy import AccuracyStudy, accuracy_study
    from entrojax.frames._canonical import price_options
    from entrojax.frames._caps import price_caps
    from entrojax.frames._curve import build_curve
    from entrojax.frames._diagnostics import SwaptionDiagnostics
    from entrojax.frames._diversify import diversify
    from entrojax.frames._diversify_result import Diversification
    from entrojax.frames._fitted_curve import FittedCurve
    from entrojax.frames._futures_fit import FuturesFit, fit_futures
    from entrojax.frames._futures_hedges import HedgeProfits
    from entrojax.frames._futures_model import FuturesModel
    from entrojax.frames._futures_prices import FuturesPrices
    from entrojax.frames._labelled import ModelRisk, model_risk, price_table
    from entrojax.frames._market_data import MarketData, read_market
    from entrojax.frames._option_prices import OptionPrices
    from entrojax.frames._premium import entropic_premium
    from entrojax.frames._premium_result import CapPremium
    from entrojax.frames._surface import CapSurface
    from entrojax.frames._swaption_cube import SwaptionCube
    from entrojax.frames._swaptions import price_swaptions
    from entrojax.frames._xva import price_xva
    from entrojax.frames._xva_result import XvaPrices
    from entrojax.io.conventions._convention import Convention
    from entrojax.pricing._credit import Credit
    from entrojax.pricing._exposure import Exposure, simulate_exposure
    from entrojax.pricing._netting import Leg
    from entrojax.pricing._xva import Adjustments, value_adjustments

__all__ = [
    "AccuracyStudy",
    "Adjustments",
    "CalibrationError",
    "CapPremium",
    "CapSurface",
    "Convention",
    "Credit",
    "Diversification",
    "EntrojaxError",
    "Exposure",
    "FailedDatesWarning",
    "FewScenariosWarning",
    "Fit",
    "Fits",
    "FittedCurve",
    "FuturesFit",
    "FuturesModel",
    "FuturesPrices",
    "HedgeProfits",
    "InfeasibleError",
    "InputError",
    "Leg",
    "MarketData",
    "ModelRisk",
    "OptionPrices",
    "Quotes",
    "ShortHistoryWarning",
    "StalledError",
    "Status",
    "SwaptionCube",
    "SwaptionDiagnostics",
    "UnidentifiedWarning",
    "XvaPrices",
    "accuracy_study",
    "build_curve",
    "calibrate",
    "calibrate_many",
    "diversify",
    "enable_x64",
    "entropic_premium",
    "fit_futures",
    "market",
    "model_risk",
    "models",
    "portfolio",
    "price_caps",
    "price_options",
    "price_swaptions",
    "price_table",
    "price_xva",
    "read_market",
    "simulate_exposure",
    "value_adjustments",
]

_HOMES = {
    "AccuracyStudy": "frames._accuracy",
    "Adjustments": "pricing._xva",
    "CapPremium": "frames._premium_result",
    "CapSurface": "frames._surface",
    "Convention": "io.conventions._convention",
    "Credit": "pricing._credit",
    "Diversification": "frames._diversify_result",
    "Exposure": "pricing._exposure",
    "Fit": "core._fit",
    "Fits": "core._fits",
    "FittedCurve": "frames._fitted_curve",
    "FuturesFit": "frames._futures_fit",
    "FuturesModel": "frames._futures_model",
    "FuturesPrices": "frames._futures_prices",
    "HedgeProfits": "frames._futures_hedges",
    "Leg": "pricing._netting",
    "MarketData": "frames._market_data",
    "ModelRisk": "frames._labelled",
    "OptionPrices": "frames._option_prices",
    "Quotes": "core._quotes",
    "Status": "core._status",
    "SwaptionCube": "frames._swaption_cube",
    "SwaptionDiagnostics": "frames._diagnostics",
    "XvaPrices": "frames._xva_result",
    "accuracy_study": "frames._accuracy",
    "build_curve": "frames._curve",
    "calibrate": "core._calibrate",
    "calibrate_many": "core._calibrate_many",
    "diversify": "frames._diversify",
    "enable_x64": "core._precision",
    "entropic_premium": "frames._premium",
    "fit_futures": "frames._futures_fit",
    "model_risk": "frames._labelled",
    "price_caps": "frames._caps",
    "price_options": "frames._canonical",
    "price_swaptions": "frames._swaptions",
    "price_table": "frames._labelled",
    "price_xva": "frames._xva",
    "read_market": "frames._market_data",
    "simulate_exposure": "pricing._exposure",
    "value_adjustments": "pricing._xva",
}


def __getattr__(name: str) -> Any:
    if name in ("market", "models", "portfolio"):
        return import_module(f"entrojax.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'entrojax' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"entrojax.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
