"""The result of `price_swaptions`."""

import datetime
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from entrojax._errors import ShortHistoryWarning
from entrojax.io.markets._curve import CurveQuotes
from entrojax.market._single_options import out_of_money_vols
from entrojax.products.shared._market import RatesMarket
from entrojax.products.shared._options import Progress
from entrojax.products.shared._quote_fit import describe_quotes, quote_notes
from entrojax.products.shared._report import Report
from entrojax.products.swaptions._book import matches
from entrojax.products.swaptions._history import describe_history, short_history
from entrojax.products.swaptions._job import SwaptionJob
from entrojax.products.swaptions._notes import (
    cube_notes,
    describe_fit,
    describe_market,
    describe_method,
)
from entrojax.products.swaptions._pricing import Cube
from entrojax.products.swaptions._reading import history_used
from entrojax.products.swaptions._terms import Request, describe_contracts
from entrojax.products.swaptions.diagnostics._autocorrelation import describe_autocorrelation
from entrojax.products.swaptions.diagnostics._result import SwaptionDiagnostics


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SwaptionCube(Report):
    """European swaptions by expiry, tenor and strike, from `price_swaptions`.

    Rates and volatilities are decimals, and times years. The first four tables share their rows,
    one a strike, and are per unit of notional unless one was given; the rest always are.

    Attributes:
        prices: `expiry`, `tenor`, `strike`, `strike_label`, `forward`, `annuity`, `payer_price`,
            `receiver_price`, `std_error` (of either), `normal_vol`, and `black_vol` with its
            `shift`; if that is not zero, `unshifted_vol` too. A volatility that does not exist is
            NaN, and `notes` says why. A market adds `market_normal_vol`, `market_black_vol` and
            `normal_vol_difference`, ours less the market's. A convention adds `expiry_date` and
            `start_date`, and `notional` is there if it was set.
        hedges: d payer price / d the price of an instrument, so the notional of it to sell against
            a long payer. `swap` is the smile's own at-the-money forward payer swap, and a column
            like `atm` its quoted payer of that strike. A receiver's are the same, but for one swap
            less. Columns like `5Y_10Y_atm` are of the smiles that lend an unquoted one its level.
        deltas: A column a curve tenor: the change in the payer's price for a rise of 1 bp in that
            input (in its zero rate, for a discount factor), with quotes and strikes unchanged.
            Those of a discount curve are named like "discount_5Y".
        receiver_deltas: The same for the receiver.
        smiles: A row a smile: `expiry`, `tenor`, `forward`, `annuity`, the number of `quotes`,
            the history's `changes` and their `historical_vol` (the standard deviation of the move
            to expiry, a year; of logarithms, for ratios), `effective_scenarios` and `divergence`.
        quotes: A row a quote: `expiry`, `tenor`, `strike`, the payer's `price` and `fitted_price`,
            `normal_vol`, `fitted_normal_vol`, and the `noise` that it was given.
        date: The pricing date, or None if a curve was given without one.
        diagnosis: What was read, assumed and reached, in words, by topic.
        notes: What was left out, and what should not be trusted.
    """

    prices: pd.DataFrame
    hedges: pd.DataFrame
    deltas: pd.DataFrame
    receiver_deltas: pd.DataFrame
    smiles: pd.DataFrame
    quotes: pd.DataFrame
    date: datetime.date | None
    _job: SwaptionJob

    def to_frame(self) -> pd.DataFrame:
        """`prices`, then `hedge_`, `delta_` and `receiver_delta_` columns: what `--out` writes."""
        parts = {
            "hedge_": self.hedges,
            "delta_": self.deltas,
            "receiver_delta_": self.receiver_deltas,
        }
        renamed = [table.add_prefix(prefix) for prefix, table in parts.items()]
        return pd.concat([self.prices, *renamed], axis=1)

    def diagnose(
        self,
        *,
        seeds: int = 20,
        trials: int = 200,
        window: float | str = "2Y",
        progress: Progress | None = None,
    ) -> SwaptionDiagnostics:
        """Test the history, and price the cube again with parts of it, other seeds and other tails.

        That is some forty pricings. Quotes and today's curve stay as they are.

        Args:
            seeds: How many to measure precision over, counting up from the cube's own.
            trials: Of each test of normality, for each tenor and horizon.
            window: The length of the windows that the history is cut into.
            progress: Called with the number of steps done, and of all.
        """
        from entrojax.products.swaptions.diagnostics._entry import diagnose

        return diagnose(self._job, self.prices, seeds, trials, window, progress)


def swaption_cube(
    market: RatesMarket,
    today: CurveQuotes,
    job: SwaptionJob,
    cube: Cube,
    asked: Request,
    notional: float | None,
    notes: list[str],
) -> SwaptionCube:
    prices, quotes, size = _price_table(job, cube, notional), _quote_table(job, cube), notional or 1
    past = history_used(market.past, asked.start)
    span, history_notes = describe_history(job.series, past, market.day)
    diagnosis = {
        **market.findings(today, span),
        "Contracts": describe_contracts(market.dating),
        "Quotes": describe_quotes(quotes, asked.noise, False),
        **({"Market": describe_market(job, prices, job.compared)} if job.compared else {}),
        **describe_method(job),
        "Ljung-Box": describe_autocorrelation(job),
        **describe_fit(job, cube),
    }
    for words in (doubts := short_history(job.series, job.cells, job.sampling)):
        warnings.warn(words, ShortHistoryWarning, stacklevel=3)
    notes = [*doubts, *market.notes(today), *notes, *history_notes]
    return SwaptionCube(
        prices=prices,
        hedges=size * _hedge_table(job, cube),
        deltas=market.deltas(today, cube.payer_delta[job.shown], size),
        receiver_deltas=market.deltas(today, cube.receiver_delta[job.shown], size),
        smiles=_smile_table(job, cube),
        quotes=quotes,
        date=market.date,
        diagnosis=diagnosis,
        notes=(*notes, *quote_notes(quotes, asked.noise), *cube_notes(job, cube, prices)),
        _job=job,
    )


def _price_table(job: SwaptionJob, cube: Cube, notional: float | None) -> pd.DataFrame:
    shown, size, market = job.shown, notional or 1.0, job.compared
    smile, vols = shown.nonzero()[0], job.vols(cube.value)
    columns = {
        **{name: _terms(job)[name][smile] for name in ("expiry", "tenor")},
        "strike": job.book.strikes[shown],
        "strike_label": [str(strike) for own in job.strikes for strike in own],
        "forward": job.book.swaps.forward[smile],
        "annuity": job.book.swaps.annuity[smile],
        "payer_price": size * cube.payer[shown],
        "receiver_price": size * cube.receiver[shown],
        "std_error": size * cube.std_error[shown],
        "normal_vol": vols.normal,
        "black_vol": vols.black,
        "shift": job.shift,
    }
    if job.shift:
        columns["unshifted_vol"] = job.vols_at(cube.value, [0.0])[0]
    if market:
        at = matches(job.book.strikes, market)
        quoted = job.vols(np.where(at < 0, np.nan, np.take_along_axis(market.worth.value, at, 1)))
        columns["market_normal_vol"], columns["market_black_vol"] = quoted
        columns["normal_vol_difference"] = vols.normal - quoted.normal
    columns |= {title: days[smile] for title, days in job.dates.items()}
    return pd.DataFrame(columns | ({} if notional is None else {"notional": notional}))


def _hedge_table(job: SwaptionJob, cube: Cube) -> pd.DataFrame:
    columns = {"swap": cube.hedge[..., 0]}
    for row, own in enumerate(job.fitted.rows):
        for at, quote in enumerate(own if job.strikes[row] else ()):
            column = columns.setdefault(str(quote.strike), np.zeros_like(cube.value))
            column[row] = cube.hedge[row, :, 1 + at]
    for row in np.flatnonzero(job.book.lending.any(axis=0)).tolist():
        through = cube.to_level * job.book.lending[:, [row]]
        for name, slope in zip(
            ("swap", job.fitted.rows[row][0].strike), cube.level_hedge[row], strict=True
        ):
            columns[f"{job.cells[row]} {name}".replace(" ", "_")] = through * slope
    shown = job.shown
    return pd.DataFrame({name: column[shown] for name, column in columns.items()})


def _smile_table(job: SwaptionJob, cube: Cube) -> pd.DataFrame:
    return pd.DataFrame(
        _terms(job)
        | {
            "quotes": job.book.quotes.quoted.sum(axis=1),
            "changes": [series.linked.sum() for series in job.series],
            "historical_vol": cube.deviation / np.sqrt(job.expiry),
            "effective_scenarios": cube.effective,
            "divergence": cube.divergence,
        }
    )


def _quote_table(job: SwaptionJob, cube: Cube) -> pd.DataFrame:
    quoted, worth = job.fitted.quotes.quoted, job.fitted.worth
    smile, strike = quoted.nonzero()[0], job.fitted.quotes.strike[quoted]
    expiry, tenor, forward, annuity = (terms[smile] for terms in _terms(job).values())
    intrinsic, fitted = np.maximum(forward - strike, 0), (worth.value + cube.misses[:, 1:])[quoted]
    columns = {
        "expiry": expiry,
        "tenor": tenor,
        "strike": strike,
        "price": annuity * (worth.value[quoted] + intrinsic),
        "fitted_price": annuity * (fitted + intrinsic),
        "normal_vol": worth.normal_vol[quoted],
        "fitted_normal_vol": out_of_money_vols(forward, strike, job.expiry[smile], fitted, np.nan),
        "noise": cube.noise[quoted],
    }
    names = [quote.name.replace(" ", "_") for own in job.fitted.rows for quote in own]
    return pd.DataFrame(columns, index=names).sort_values(["expiry", "tenor", "strike"])


def _terms(job: SwaptionJob) -> dict[str, np.ndarray]:
    (expiry, tenor), swaps = np.array(job.cells).T, job.book.swaps
    return {"expiry": expiry, "tenor": tenor, "forward": swaps.forward, "annuity": swaps.annuity}
