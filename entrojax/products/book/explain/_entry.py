"""Trades and two dates' markets in; the parts of each trade's profit out."""

from functools import partial
from os import PathLike
from typing import Any, Unpack

import jax
import pandas as pd

from entrojax._errors import InputError
from entrojax.contracts._times import DateLike
from entrojax.io.conventions._convention import ConventionLike
from entrojax.io.markets._contents import Sources
from entrojax.io.markets._publishers import RateKind
from entrojax.io.markets._titles import Units
from entrojax.io.tables._reading import Reading
from entrojax.io.tables._sources import Source
from entrojax.models._curve_generator import CurveGenerator
from entrojax.models.history._typical import ShapeName
from entrojax.products.book.explain._example import EXAMPLE_LABEL, example_week
from entrojax.products.book.explain._pricing import explain
from entrojax.products.book.explain._reading import DaySources, read_two_dates
from entrojax.products.book.explain._result import BookExplanation, book_explanation
from entrojax.products.shared._inputs import Inputs, Progress, RateLike, given_date
from entrojax.products.shared._last_smiles import require_quotes_for
from entrojax.products.shared._market import Dating
from entrojax.products.shared.book._calibration import book_method
from entrojax.products.shared.book._models import ModelName, ModelParameters, choose_model


def explain_book(
    trades: Source | None = None,
    *,
    since: DateLike | None = None,
    date: DateLike | None = None,
    history: Sources = None,
    curve: Source | None = None,
    quotes: Sources = None,
    discount_curve: Source | None = None,
    since_curve: Source | None = None,
    since_quotes: Sources = None,
    since_discount_curve: Source | None = None,
    last_smiles: Sources = None,
    fixings: Source | None = None,
    model: ModelName | CurveGenerator = "history",
    parameters: ModelParameters | None = None,
    shape: ShapeName | None = None,
    convention: ConventionLike | None = None,
    noise: RateLike | None = None,
    martingale: bool = True,
    scenarios: int = 100_000,
    gamma: float = 0.0,
    seed: int = 0,
    progress: Progress | None = None,
    rates: RateKind | None = None,
    units: Units | None = None,
    coupons_per_year: int | None = None,
    **reading: Unpack[Reading],
) -> BookExplanation:
    """Split each trade's profit between two dates into carry, Greeks, the prior and the rest.

    Both dates are marked as by `price_book`, whose other arguments these are. A table with dates
    serves for both. With no tables at all, a built-in example runs.

    Args:
        trades: A table, as for `price_book`, of the book on the earlier date. Its tenors and
            strikes like `atm` count from then.
        since: The earlier date; by default the history's last before `date`.
        date: The later date; by default the history's last.
        history: Daily rates, as for `price_caps`. Each date uses the rows up to its own.
        curve: That of the later date, or of both. By default both are the history's.
        quotes: Likewise. Both dates must quote the same caps and swaptions, in the same terms.
        discount_curve: Likewise.
        since_curve: That of the earlier date, if `curve` does not hold it.
        since_quotes: Likewise.
        since_discount_curve: Likewise.
        last_smiles: Earlier surfaces of caps and of swaptions, as for `price_book`.
        fixings: Past rates, which must include all that trades fixed on from `since` to `date`.
        model: What moves the curve: one name, or a `CurveGenerator`.
        parameters: Of a named model, as for `price_book`.
        shape: Where the skew of the history's model comes from, as for `price_caps`.
        convention: The market whose dates the trades, the quotes and par rates follow.
        noise: A normal volatility by which quotes may be missed, like "1bp", as for `price_book`.
        martingale: Whether to hold trading rules' gains at zero, as in `calibrate_rates`.
        scenarios: How many paths; at least 1,000.
        gamma: The Cressie–Read exponent, as in `calibrate`.
        seed: One seed gives one answer.
        progress: Called with the number of steps done, and of all.
        rates: Whether the history holds "par" or "zero" rates, as for `price_caps`.
        units: Of bare numbers in the history and the fixings.
        coupons_per_year: Of the fixed legs behind par rates, as for `price_caps`.
        **reading: What settles a table that is in doubt, as in `read_market`.

    Raises:
        InputError: The two markets do not match, a fixing is missing, or as for `price_book`.
        InfeasibleError: One date's quotes hold an arbitrage, or are beyond the scenarios' reach.
        StalledError: The solver reached no verdict.
    """
    files = partial(Inputs, reading, explain_book, rates, units, coupons_per_year)
    choice = choose_model(model, parameters, shape)
    method = book_method(choice, noise, martingale, scenarios, gamma, seed, "moneyness")
    later, earlier = (
        (curve, discount_curve, quotes),
        (since_curve, since_discount_curve, since_quotes),
    )
    labels, others = {}, (*later, *earlier, since, date, history, fixings, last_smiles)
    if trades is None and all(each is None for each in others):
        labels["Example"], week = EXAMPLE_LABEL, example_week()
        trades, history, fixings, since = week[:4]
        earlier, later = ((None, None, own) for own in week[4:])
    if not isinstance(trades, pd.DataFrame | str | PathLike):
        raise InputError("`trades` must be a table of trades, so that they can age. Give one.")
    require_quotes_for(last_smiles, quotes)
    both: list[Any] = [b if a is None else a for a, b in zip(earlier, later, strict=True)]
    sources = (
        DaySources(given_date("since", since), *both),
        DaySources(given_date("date", date), *later),
    )
    with jax.enable_x64(True):
        dating = Dating.read(convention)
        dates = read_two_dates(files, dating, sources, trades, history, fixings, last_smiles)
        return book_explanation(dates, explain(dates, method, progress), labels)
