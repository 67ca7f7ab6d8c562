"""The models that a book can be marked on, by name."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, get_args

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from entrojax._errors import ArgumentError, InputError, listing
from entrojax._numerics import require_choice
from entrojax.contracts._times import QUARTER, tenor_label
from entrojax.io.tables._cells import parse_number
from entrojax.models._curve_generator import CurveGenerator, Curves
from entrojax.models.history._curves import HistoricalCurves
from entrojax.models.history._dynamics import MEASURED_PERIODS
from entrojax.models.history._typical import ShapeName
from entrojax.models.libor._model import LiborMarketModel
from entrojax.models.rational._brownian import Lognormal
from entrojax.models.rational._model import RationalModel
from entrojax.models.vasicek._hull_white import HullWhite
from entrojax.products.shared._history import dynamics_of
from entrojax.products.shared._inputs import parse_option
from entrojax.products.shared._market import RatesMarket

ModelName = Literal["history", "hull-white", "libor", "rational"]
ModelParameters = Mapping[str, float | str] | str

_USUAL: dict[str, dict[str, float]] = {
    "history": {},
    "hull-white": {"kappa": 0.03, "sigma": 0.01},
    "libor": {"vol": 0.25},
    "rational": {"vol": 0.1, "sigma": 0.01},
}
_WORDS = {
    "history": "resampled changes of the history",
    "hull-white": "Hull–White",
    "libor": "the LIBOR market model, with one factor",
    "rational": "a rational model with a lognormal driver, and discounting that does not move",
}


class ModelChoice(NamedTuple):
    model: ModelName | CurveGenerator
    parameters: dict[str, float]
    shape: ShapeName | None
    """Of the history's model."""

    @property
    def name(self) -> str:
        return self.model if isinstance(self.model, str) else type(self.model).__name__

    def __str__(self) -> str:
        if not isinstance(self.model, str):
            return f"{self.name}, as given"
        given = ", ".join(f"{name} {value:g}" for name, value in self.parameters.items())
        return _WORDS[self.model] + f"; {given}" * bool(given)


class ModelOnCurves(eqx.Module):
    """The model for any curves. Most move the same way whatever those are, and are kept whole."""

    kept: CurveGenerator | None
    name: str = eqx.field(static=True)
    parameters: tuple[float, ...] = eqx.field(static=True)
    quarters: int = eqx.field(static=True)

    def __call__(self, curves: Curves) -> CurveGenerator:
        if self.kept is not None:
            return self.kept
        (curve, discount), starts = curves, QUARTER * np.arange(self.quarters)
        if self.name == "libor":
            forwards = curve.forward_rate(starts, starts + QUARTER)
            return LiborMarketModel(forwards=forwards, vols=self.parameters[0])
        vol, sigma = self.parameters
        return RationalModel(
            ois=discount,
            libor={QUARTER: curve},
            driver=Lognormal(vol=vol),
            loadings=(starts, sigma / vol * jnp.asarray(discount.discount(starts + QUARTER))),
            horizon=QUARTER * self.quarters,
        )


def choose_model(
    model: ModelName | CurveGenerator, given: ModelParameters | None, shape: ShapeName | None = None
) -> ModelChoice:
    require_choice("shape", shape, (*get_args(ShapeName), None))
    historical = isinstance(model, str) and model == "history"
    if shape and not historical:
        raise InputError("`shape` applies only with `model` history. Choose that, or leave it out.")
    if not isinstance(model, CurveGenerator):
        require_choice("model", model, get_args(ModelName))
    usual, own = _USUAL[model] if isinstance(model, str) else {}, _parameters(given)
    if unknown := sorted(own.keys() - usual.keys()):
        takes = f"takes {listing(list(usual))}" if usual else "takes none"
        raise InputError(f"`parameters` has {listing(unknown)}, but this `model` {takes}.")
    if not 0 < own.get("sigma", 0.01) < 0.2 or own.get("vol", 1) <= 0:
        raise InputError("In `parameters`, give a positive vol, and sigma like 0.01 or 100bp.")
    return ModelChoice(model, usual | own, (shape or "market") if historical else None)


def choose_models(
    models: ModelName | CurveGenerator | Sequence[ModelName | CurveGenerator],
    given: ModelParameters | None,
    shape: ShapeName | None,
) -> list[ModelChoice]:
    """Of several, a parameter goes to the one that takes it, or is written like libor.vol."""
    listed = list(models) if isinstance(models, list | tuple) else [models]
    plain = [choose_model(model, None) for model in listed]  # pyright: ignore[reportArgumentType]
    names = [each.name for each in plain]
    if not names or len(set(names)) < len(names):
        raise InputError("`model` must name at least one model, and each of them once.")
    own: dict[str, dict[str, float | str]] = {name: {} for name in names}
    for title, value in _parameters(given).items():
        model, _, name = title.rpartition(".")
        takers = [x.name for x in plain if name in x.parameters and model in ("", x.name)]
        if len(takers) > 1:
            raise InputError(
                f"`parameters` has {name}, which {' and '.join(takers)} both take. Write it like "
                f"{takers[0]}.{name}."
            )
        if not takers and len(names) > 1:
            raise InputError(f"`parameters` has {title}, which no `model` takes. Remove it.")
        own[(takers or names)[0]][name if takers else title] = value
    shaped = "history" if "history" in names else names[0]
    return [choose_model(x.model, own[x.name], shape if x.name == shaped else None) for x in plain]


def _parameters(given: ModelParameters | None) -> dict[str, float]:
    if isinstance(given, str):
        given = {name: x for name, _, x in (part.partition("=") for part in given.split(","))}
    if not isinstance(given, Mapping | None):
        raise InputError("`parameters` must be like {'kappa': 0.03}.")
    return {
        str(name).strip(): parse_option("parameters", value, parse_number).value
        for name, value in (given or {}).items()
    }


def build_model(
    choice: ModelChoice, market: RatesMarket, curves: Curves, horizon: float
) -> tuple[ModelOnCurves, str | None]:
    """And what was used of the history, in words."""
    name, span = choice.model if isinstance(choice.model, str) else "", None
    kept, quarters = (
        None if isinstance(choice.model, str) else choice.model,
        math.ceil(horizon / QUARTER) + 2,
    )
    try:
        if choice.shape:
            kept, span = _from_history(market, curves, horizon, choice.shape)
        elif name == "hull-white":
            kept = HullWhite(curve=curves[1], **choice.parameters)  # pyright: ignore[reportArgumentType]
        found = ModelOnCurves(kept, name, tuple(choice.parameters.values()), quarters)
        found(curves)
    except ArgumentError as error:
        raise InputError(
            f"The {name} model cannot be used: {error.argument} {error.fault}. {error.remedy} "
            "Check `parameters`, or choose another `model`."
        ) from None
    return found, span


def _from_history(
    market: RatesMarket, curves: Curves, horizon: float, shape: ShapeName
) -> tuple[CurveGenerator, str]:
    past, notes = market.past, market.files.notes
    wanted = max(math.ceil(horizon - 0.1), QUARTER * MEASURED_PERIODS)
    reach = min(wanted, QUARTER * math.floor(past.tenors[-1] / QUARTER + 1e-6))
    dynamics, span, more = dynamics_of(past, market.day, market.coupons, reach, shape)
    notes += more
    if horizon > reach + 0.1:
        notes.append(
            f"The history ends at {tenor_label(reach)}, so later forwards move as that one does."
        )
    return HistoricalCurves._of(curves[1], dynamics, None), span
