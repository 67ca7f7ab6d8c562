"""The fitted model of `price_xva`, and what to know about it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd

from entrojax._errors import ArgumentError, InputError, listing
from entrojax.contracts._times import tenor_label
from entrojax.market._multi_curve import MultiCurve
from entrojax.models.rational._family import FITTED, OIS_FACTOR, Family
from entrojax.models.rational._fit import (
    ModelQuotes,
    QuotedSwaptions,
    RationalFit,
    fit_rational,
    model_quotes,
    normal_vols,
)
from entrojax.models.rational._kernel import GRID, Steps
from entrojax.models.rational._model import RationalModel

_POOR_FIT = 2e-4  # Of normal volatility.


class Fitted(NamedTuple):
    family: Family
    fit: RationalFit
    model: RationalModel
    quotes: QuotedSwaptions
    quoted: ModelQuotes
    vols: np.ndarray
    """The model's, (periods, quotes)."""

    def smile_error(self, vols: np.ndarray) -> str:
        misses = 1e4 * (vols - self.quotes.vol)[0]
        smile, money = misses[self.quotes.in_smile], misses[self.quotes.offset == 0]
        return (
            f"at the money within {abs(money).max():.1g} bp; {len(smile)} strikes to "
            f"{np.sqrt(np.mean(smile**2)):.2f} bp rms and {abs(smile).max():.2f} bp at worst"
        )

    def table(self) -> pd.DataFrame:
        quotes, periods = self.quotes, sorted(self.model.libor)
        rows = [
            pd.DataFrame(
                {"period": period, "expiry": quotes.expiry, "tenor": quotes.tenor}
                | {"offset": quotes.offset, "strike": np.asarray(self.quoted.strike)[at]}
                | {"normal_vol": quotes.vol[at], "model_normal_vol": self.vols[at]}
            )
            for at, period in enumerate(periods)
        ]
        return pd.concat(rows, ignore_index=True)

    def loadings(self) -> pd.DataFrame:
        steps = {tenor_label(period): own for period, own in self.fit.steps.items()}
        return pd.DataFrame(steps, pd.Index(self.quotes.starts, name="start"))


def fitted_model(
    family: Family,
    curves: MultiCurve,
    quotes: QuotedSwaptions,
    held: dict[str, float],
    notes: list[str],
) -> Fitted:
    names = FITTED[family.driver]
    if names[0] not in held and (quotes.offset != 0).sum() < len(names):
        raise InputError(
            "`quotes` has too few strikes within 200 bp of the money to fit the driver. Add a "
            f"smile, or give {listing(list(names))} in `parameters`."
        )
    if held.get("U", np.inf) <= family.horizon:
        raise InputError(
            f"The heat kernel ends at U = {held['U']:g} years, but must outlast "
            f"{family.horizon:g}. Raise U in `parameters`."
        )
    family = _with_conditions(family, curves, held, notes)
    fit = fit_rational(family, curves, quotes, held)
    loadings = {period: Steps(quotes.starts, jnp.asarray(own)) for period, own in fit.steps.items()}
    model = family.model(curves, fit.parameters, loadings)
    quoted = model_quotes(model, quotes)
    vols = normal_vols(quotes, np.asarray(quoted.price) / np.asarray(quoted.legs.annuity))
    found = Fitted(family, fit, model, quotes, quoted, vols)
    notes += _doubts(found)
    return found


def _with_conditions(
    family: Family, curves: MultiCurve, held: dict[str, float], notes: list[str]
) -> Family:
    """Held parameters are checked here, as under `jit` they would only give NaN."""
    stochastic = family.heat or OIS_FACTOR[0] in held
    if stochastic and (np.diff(curves.ois.discount(family.horizon * GRID)) >= 0).any():
        family = family._replace(positive_rates=False)
        notes.append("Some of today's OIS forward rates are negative, so the model's can be.")
    if held:
        start = jnp.array(family.search.starts[0], float)
        stand_ins = {} if family.heat else family.parameters(curves, {}, start)
        try:
            family.model(curves, {"f1": 0.0} | stand_ins | held, 0.0)
        except ArgumentError as error:
            name, remedy = error.argument, error.remedy
            if name == "ois_loading":
                name, remedy = "f1" if family.heat else name, "Give a small positive one."
            raise InputError(f"In `parameters`, {name} {error.fault}. {remedy}") from None
    return family


def _doubts(found: Fitted) -> list[str]:
    notes, quotes, driver = [], found.quotes, found.family.driver
    misses = (found.vols - quotes.vol)[0]
    if (poor := ~(abs(misses) <= _POOR_FIT)).any():
        order = np.flatnonzero(poor)[np.argsort(-abs(misses[poor]))]
        places = [f"{1e4 * quotes.offset[at]:+.4g} ({1e4 * misses[at]:+.1f})" for at in order]
        notes.append(
            f"The {driver} driver misses the smile by over 2 bp of volatility at these strikes, in "
            f"bp from the money, with model less market: {listing(places)}."
            + " Set `driver` to nig for more freedom."
            * (driver != "nig")
        )
    if found.fit.at_limit:
        why = "which keeps the model's conditions" if found.family.heat else "see docs/rational.md"
        notes.append(f"The fit ended at the limit of {listing(found.fit.at_limit)} ({why}).")
    if falling := [tenor_label(period) for period, own in found.fit.steps.items() if min(own) < 0]:
        notes.append(
            f"A step of the loading of {listing(falling)} is negative, so those forward rates move "
            "against the rest. Check the quotes at the money."
        )
    return notes
