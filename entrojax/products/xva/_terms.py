"""The options of `price_xva`, from numbers or text: fit, simulation, credit and collateral."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd

from entrojax._errors import InputError, listing
from entrojax._numerics import require_choice, require_real, require_whole
from entrojax.contracts._times import DAYS_A_YEAR
from entrojax.io.markets._trade_rows import parse_size
from entrojax.io.tables._cells import parse_decimal, parse_number, parse_tenor, parse_years
from entrojax.models.rational._brownian import Lognormal
from entrojax.models.rational._family import FITTED, OIS_FACTOR, USUAL_U, DriverName
from entrojax.pricing._adjustments import SPREADS
from entrojax.pricing._collateral import Collateral
from entrojax.pricing._credit import Credit
from entrojax.products.shared._inputs import RateLike, TenorLike, parse_option
from entrojax.products.xva._quotes import FitMethod, SmileTerms, parse_pair

Intensity = RateLike | Mapping[TenorLike, RateLike] | pd.Series
Parameters = Mapping[str, float | str] | str
Amount = float | str
View = float | Sequence[float] | str

ASSUMED = {"intensity": "1%", "recovery": "0%", "borrowing_spread": "2%"}
"""Those of report 2 of the 2014 Financial Mathematics Team Challenge. Any other rate is zero."""
_USUAL_SMILES = {"coterminal": "9Yx1Y", "tenors": "1Yx2Y"}
_FEWEST_SCENARIOS = 1000


class FitChoice(NamedTuple):
    driver: DriverName
    method: FitMethod
    smile: SmileTerms
    held: dict[str, float]


class Simulation(NamedTuple):
    scenarios: int
    seed: int
    step: float
    gamma: float | None
    """Of the reweighting, if there is to be any."""
    real_world: tuple[float, float] | None


class CreditTerms(NamedTuple):
    credit: Credit
    spreads: dict[str, float]
    """Of funding."""
    collateral: Collateral | None
    words: str
    assumed: list[str]

    def findings(self) -> dict[str, str]:
        """For a diagnosis."""
        if self.collateral is None:
            return {"Credit": self.words}
        amounts = self.collateral._thresholds() | {
            "minimum_transfer": self.collateral.minimum_transfer
        }
        terms = [f"{name} {float(x):,.12g}" for name, x in amounts.items()]
        days = f"margin_period {DAYS_A_YEAR * self.collateral.margin_period:.3g} calendar days"
        return {"Credit": self.words, "Collateral": "; ".join([*terms, days])}

    def doubts(self, is_example: bool) -> list[str]:
        notes = []
        if self.assumed and not is_example:
            notes.append(f"Not given, and so assumed: {listing(self.assumed)}.")
        if self.collateral is not None and not self.collateral.margin_period:
            notes.append(
                "With no `margin_period`, collateral is called and arrives at the very moment of "
                "default. Ten business days are 2W."
            )
        if self.collateral is not None and self.collateral.minimum_transfer > 0:
            notes.append(
                "The `minimum_transfer` is tested a few times a `step`, and not daily. Slopes "
                "under the agreement hold what it leaves uncalled, and can be off by a tenth or "
                "more. Check those that matter by a rerun."
            )
        return notes


def read_fit(
    driver: DriverName, method: FitMethod, smile: str | None, parameters: Parameters | None
) -> FitChoice:
    require_choice("driver", driver, get_args(DriverName))
    require_choice("method", method, get_args(FitMethod))
    terms = parse_option("smile", smile or _USUAL_SMILES[method], parse_pair)
    return FitChoice(driver, method, terms, held_parameters(driver, parameters))


def read_simulation(
    scenarios: int,
    seed: int,
    step: TenorLike,
    reweight: bool,
    gamma: float,
    real_world: View | None,
) -> Simulation:
    require_whole("scenarios", scenarios, _FEWEST_SCENARIOS)
    require_whole("seed", seed, 0)
    require_real("gamma", gamma)
    step = parse_option("step", step, parse_tenor)
    view = None if real_world is None else real_world_terms(real_world)
    return Simulation(scenarios, seed, step, gamma if reweight else None, view)


def credit_terms(
    given: Mapping[str, Intensity | None], agreed: Mapping[str, Amount | None]
) -> CreditTerms:
    """A value of None was not given. JAX must be in float64."""
    assumed = [f"`{name}` {x}" for name, x in ASSUMED.items() if given[name] is None]
    given = ASSUMED | {name: value for name, value in given.items() if value is not None}
    share = partial(parse_decimal, largest_bare=1)
    terms: dict[str, Any] = {
        name: _intensity(name, value) if "intensity" in name else parse_option(name, value, share)
        for name, value in given.items()
        if name not in SPREADS
    }
    if (vol := terms.pop("credit_vol", None)) is not None:
        if not 0 < vol < 3:
            raise InputError(f"`credit_vol` is {vol:g}, but must be above 0 and below 300%.")
        terms["driver"] = Lognormal(vol=vol)
    spreads = {name: parse_option(name, given.get(name, 0), parse_decimal) for name in SPREADS}
    words = "; ".join(f"{name} {value}" for name, value in given.items())
    return CreditTerms(Credit(**terms), spreads, _collateral(agreed), words, assumed)


def _collateral(given: Mapping[str, Amount | None]) -> Collateral | None:
    terms = {
        name: parse_option(name, value, parse_years if name == "margin_period" else _parse_limit)
        for name, value in given.items()
        if value is not None
    }
    return Collateral(**terms) if terms else None


def _parse_limit(text: str) -> float:
    try:
        return math.inf if text.lower() in ("inf", "infinity") else parse_size(text)
    except ValueError:
        raise ValueError("is not an amount; write it like 10m, 250k, 1,000,000 or inf") from None


def _intensity(name: str, given: Intensity | None) -> float | tuple[list[float], list[float]]:
    """A rate, or those that hold until each tenor, like "1Y:50bp,5Y:1%"."""
    if isinstance(given, str) and ":" in given:
        pairs = [part.partition(":")[::2] for part in given.split(",")]
    elif isinstance(given, Mapping | pd.Series):
        pairs = list(given.items())
    else:
        return parse_option(name, given, parse_decimal)
    ends = [parse_option(name, tenor, parse_tenor) for tenor, _ in pairs]
    if not ends or (np.diff(ends) <= 0).any():
        raise InputError(f"The tenors of `{name}` must increase, as in 1Y:50bp,5Y:1%.")
    return [0, *ends[:-1]], [parse_option(name, rate, parse_decimal) for _, rate in pairs]


def real_world_terms(given: View) -> tuple[float, float]:
    """A shift and a scale."""
    parts = given.split(",") if isinstance(given, str) else np.ravel(given).tolist()
    terms = [parse_option("real_world", part, parse_number).value for part in parts] + [1.0]
    if len(terms) not in (2, 3) or not (abs(terms[0]) <= 4 and 0 <= terms[1] <= 2):
        raise InputError(
            f"`real_world` is {given!r}. Give a shift within 4 deviations, and any scale from 0 "
            "to 2, like -0.5,0.8."
        )
    return terms[0], terms[1]


def held_parameters(driver: DriverName, given: Parameters | None) -> dict[str, float]:
    """From a mapping, or text like "vol=0.05"."""
    if isinstance(given, str):
        given = {name: x for name, _, x in (part.partition("=") for part in given.split(","))}
    if not isinstance(given, Mapping | None):
        raise InputError("`parameters` must be like {'vol': 0.05}.")
    heat = driver.startswith("heat")
    groups = FITTED[driver], ("U",) if heat else OIS_FACTOR
    held = {
        str(name).strip(): parse_option("parameters", value, parse_number).value
        for name, value in (given or {}).items()
    }
    whole = [name for group in groups if set(group) <= set(held) for name in group]
    if set(held) != set(whole):
        choices = ", or ".join(" with ".join(group) for group in groups)
        raise InputError(
            f"`parameters` has {listing(list(held))}. For the {driver} driver give {choices}."
        )
    return {"U": USUAL_U} | held if heat else held
