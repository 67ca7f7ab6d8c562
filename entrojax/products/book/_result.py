"""A marked book: its tables, and what to know about them."""

import datetime
from dataclasses import dataclass

import numpy as np
import pandas as pd

from entrojax._errors import InputError
from entrojax.pricing.measure._measure import RatesMeasure
from entrojax.products.book._pricing import BookMarks, OtherModel, Wanted
from entrojax.products.book._ranges import describe_excess
from entrojax.products.book._vegas import (
    USUAL_BUCKETS,
    USUAL_LEAVE,
    HedgeInstruments,
    Vegas,
    hedge_table,
    in_buckets,
    parse_buckets,
    parse_leave,
)
from entrojax.products.shared._inputs import RateLike, Tenors
from entrojax.products.shared._market import describe_sticky
from entrojax.products.shared._report import UNRELIABLE, Report, named_notes
from entrojax.products.shared.book._calibration import BookMethod, unmoved
from entrojax.products.shared.book._findings import book_findings
from entrojax.products.shared.book._reading import BookJob


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BookPrices(Report):
    """From `price_book`. Amounts are in the currency of the notionals, and positive to the holder.

    Attributes:
        prices: A row a trade: `id`, its terms, `price` and `std_error`. With `model_risk` it has
            `low` and `high` too, and for each further model the like of `price_libor` and
            `std_error_libor`.
        total: The sum of the prices.
        total_std_error: Its sampling error.
        totals: The whole book's value of each column of `prices` from `price` on.
        risk: If it was asked for, a row for any trades and a last for the total. Each `delta_` is
            the change in price for 1 bp on one input of a curve, and each `vega_` that for 1 bp on
            one quote's normal volatility.
        greeks: If they were asked for, a row a trade and a last for the total. `delta` is for 1 bp
            on every curve, `gamma` the change in that for 1 bp more, `vega` for 1 bp on every
            normal volatility, and `theta` for one calendar day. The errors are of sampling.
        quotes: A row a quote, per unit of notional: as given and as fitted, and its `noise`.
        measure: The calibrated measure, to price more contracts on. That needs `enable_x64`.
        date: The pricing date, if it is known.
        diagnosis: What was read, assumed and found, by topic.
        notes: What to know before relying on the prices.
    """

    prices: pd.DataFrame
    total: float
    total_std_error: float
    totals: pd.Series
    risk: pd.DataFrame | None
    greeks: pd.DataFrame | None
    quotes: pd.DataFrame
    measure: RatesMeasure
    date: datetime.date | None
    _instruments: HedgeInstruments | None

    def vegas(self, buckets: Tenors = USUAL_BUCKETS) -> pd.DataFrame:
        """The vegas of `risk`, summed over all strikes and into buckets, with its rows.

        Args:
            buckets: Where each ends; a last holds what is longer. Caps go by maturity, and
                swaptions by expiry and then tenor.
        """
        ids, vegas, quotes = self._vegas()
        summed = in_buckets(vegas, quotes, parse_buckets(buckets))
        return ids.join(summed.add_prefix("vega_"))

    def hedge(self, leave: RateLike = USUAL_LEAVE, buckets: Tenors = USUAL_BUCKETS) -> pd.DataFrame:
        """For each row of `risk`, a small hedge of its vegas, and the risk that this leaves.

        Each `hedge_` is the notional of a quoted cap or payer swaption to sell. `gross` is the sum
        of their sizes, and `exact_gross` that of the hedge which leaves no vega. `risk` and
        `risk_left` are standard deviations of the profit, before and after hedging, if volatility
        at a year's expiry moves by 1 bp. Each `left_` is a bucket's vega after hedging.

        Args:
            leave: The largest share of `risk` that may be left.
            buckets: As for `vegas`.
        """
        (ids, vegas, quotes), share = self._vegas(), parse_leave(leave)
        return ids.join(hedge_table(vegas, quotes, share, parse_buckets(buckets)))

    def _vegas(self) -> tuple[pd.DataFrame, Vegas, HedgeInstruments]:
        if self.risk is None or self._instruments is None:
            raise InputError("The book was marked without its vegas. Ask for them with `risk`.")
        if self.quotes.empty:
            raise InputError("Vegas and hedges are in the quoted options. Give `quotes`.")
        return (
            self.risk.filter(["id"]),
            self.risk.filter(regex="^vega_").to_numpy(),
            self._instruments,
        )


def book_prices(job: BookJob, method: BookMethod, wanted: Wanted, marks: BookMarks) -> BookPrices:
    book, (price, std_error, gain) = marks.book, marks.valuation
    quotes, diagnosis, notes = book_findings(job, method, book, gain, price[:-1], std_error[:-1])
    columns, ids = {"price": price + 0.0, "std_error": std_error}, ids_and_total(job)
    if marks.slopes is not None or marks.greeks:
        diagnosis |= describe_sticky(method.sticky, sum(x.strike.relative for x in job.quotes))
    if marks.ranges is not None and wanted.excess:
        columns |= {"low": marks.ranges[0] + 0.0, "high": marks.ranges[1] + 0.0}
        diagnosis["Ranges"] = describe_excess(wanted.excess)
    for other in marks.others:
        name = other.choice.name
        columns |= {f"price_{name}": other.price + 0.0, f"std_error_{name}": other.std_error}
        diagnosis[f"On {name}"] = _describe_other(other)
        notes += [f"On {name}: {note}" for note in other.notes if note not in notes]
    strikes = [float(getattr(each, "strike", np.nan)) for each in book.contracts]
    return BookPrices(
        prices=job.trades.table.assign(strike=strikes, **{k: x[:-1] for k, x in columns.items()}),
        total=float(price[-1]),
        total_std_error=float(std_error[-1]),
        totals=pd.Series({name: column[-1] for name, column in columns.items()}),
        risk=_risk(job, marks, list(quotes["quote"])),
        greeks=None if marks.greeks is None else pd.DataFrame({"id": ids} | marks.greeks),
        quotes=quotes,
        measure=book.measure,
        date=job.market.date,
        _instruments=None if marks.slopes is None else _instruments(quotes, book.measure),
        diagnosis=diagnosis,
        notes=(*notes, *_doubts(ids, marks)),
    )


def ids_and_total(job: BookJob) -> list[str]:
    ids, total = list(job.trades.table["id"]), "total"
    while total in ids:
        total += "*"
    return [*ids, total]


def _risk(job: BookJob, marks: BookMarks, quotes: list[str]) -> pd.DataFrame | None:
    if marks.slopes is None:
        return None
    names = pd.DataFrame({"id": ids_and_total(job)[-len(marks.slopes[0]) :]})
    deltas = job.market.deltas(job.today, marks.slopes[0], 1.0).add_prefix("delta_")
    vegas = pd.DataFrame(1e-4 * marks.slopes[1], columns=quotes).add_prefix("vega_")
    return pd.concat([names, deltas + 0.0, vegas + 0.0], axis=1)


def _instruments(quotes: pd.DataFrame, measure: RatesMeasure) -> HedgeInstruments:
    offset, vega = (
        np.asarray(each)[: len(quotes)]
        for each in (unmoved(measure).offset, measure._setting.vols()[1])
    )
    terms = (quotes[name].to_numpy(float) for name in ("expiry", "tenor"))
    return HedgeInstruments(list(quotes["quote"]), *terms, offset, 1e-4 * vega)  # pyright: ignore[reportCallIssue]


def _describe_other(other: OtherModel) -> str:
    return "\n".join(other.diagnosis[topic] for topic in ("Model", "Quotes", "Scenarios"))


def _doubts(ids: list[str], marks: BookMarks) -> list[str]:
    cases = {}
    if marks.ranges is not None:
        words = "The search for the range of {} stalled, so it is blank. Lower `excess`."
        cases[words] = np.isnan(marks.ranges).any(axis=0)
    if greeks := marks.greeks:
        words = (
            "The quotes cannot be fitted once the curve moves by 10 bp, or volatility by 1 bp, so "
            "Greeks of {} are blank. Let the quotes be missed, with `noise`."
        )
        cases[words] = np.isnan(greeks["gamma"] + greeks["vega"])
        for name in ("gamma", "theta"):
            words = f"The sampling error of the {name} of {{}} is over a quarter of it."
            cases[words] = greeks[f"{name}_std_error"] > UNRELIABLE * abs(greeks[name])
    return named_notes(np.array(ids), cases)
