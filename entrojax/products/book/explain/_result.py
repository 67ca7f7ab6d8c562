"""A book's profit and loss between two dates: its table, and how it prints."""

import datetime
from dataclasses import dataclass

import numpy as np
import pandas as pd

from entrojax.io._inert import printable
from entrojax.products.book._result import ids_and_total
from entrojax.products.book._text import more_trades, places_for, shown_rows
from entrojax.products.book.explain._pricing import Explained
from entrojax.products.book.explain._reading import TwoDates
from entrojax.products.shared._report import Report, formatted, named_notes, text_table

PARTS = ("carry", "delta", "gamma", "vega", "cross", "prior", "rest")
_LARGE_REST = 0.1  # Of the sum of the other parts' sizes.
_ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BookExplanation(Report):
    """From `explain_book`. Amounts are in the currency of the notionals, and gains are positive.

    Attributes:
        changes: A row a trade, and a last for the total. `before` and `after` are its prices,
            `paid` what it paid in between, and `change` is `after + paid − before`. That is the sum
            of `carry`, `delta`, `gamma`, `vega`, `cross`, `prior` and `rest`.
        since: The earlier date.
        date: The later one.
        diagnosis: What was read, assumed and found, by topic.
        notes: What to know before relying on the split.
    """

    changes: pd.DataFrame
    since: datetime.date
    date: datetime.date


def book_explanation(dates: TwoDates, found: Explained, labels: dict[str, str]) -> BookExplanation:
    """`labels` are of what is the example's."""
    (before, after, parts), ids = found, ids_and_total(dates.earlier)
    since, date = dates.earlier.market.date, dates.later.market.date
    assert since and date
    change = after.price + dates.paid - before.price
    columns = {"before": before.price, "after": after.price, "paid": dates.paid, "change": change}
    columns |= parts | {"rest": change - sum(parts.values())}
    table = pd.DataFrame({"id": ids} | {k: np.append(x, x.sum()) + 0.0 for k, x in columns.items()})
    sizes = table[list(PARTS[:-1])].abs().sum(axis=1) + _ROUNDING * table["before"].abs()
    words = (
        "Over a tenth of the moves of {} is in the rest. The market moved too far for second-order "
        "terms, or the quotes were fitted more loosely on one date."
    )
    notes = named_notes(
        np.array(ids), {words: (table["rest"].abs() > _LARGE_REST * sizes).to_numpy()}
    )
    for day, own, other in ((since, before, after), (date, after, before)):
        notes += [note if note in other.notes else f"On {day}: {note}" for note in own.notes]
    diagnosis = labels | {"Dates": f"{since} to {date}", "Moves": _describe_move(dates)}
    for topic, words in after.diagnosis.items():
        earlier = before.diagnosis.get(topic, words)
        if topic == "Read":
            words = "\n".join(dict.fromkeys(f"{earlier}\n{words}".split("\n")))
        elif earlier != words:
            words = f"{since}: {earlier}\n{date}: {words}"
        diagnosis |= {} if topic == "Date" else {topic: words}
    return BookExplanation(
        changes=table,
        since=since,
        date=date,
        diagnosis=diagnosis,
        notes=(*dict.fromkeys(dates.notes + notes),),
    )


def explanation_text(found: BookExplanation) -> str:
    shown, names = shown_rows(found.changes), ("before", "change", *PARTS)
    style = f"z,.{places_for(shown['before'])}f"
    table = {"id": list(map(printable, shown["id"]))}
    table |= {name: formatted(shown[name], style) for name in names}
    legend = "The change counts what was paid in between, and is the sum of the columns after it."
    return text_table(table, legend + more_trades(len(found.changes) - 1))


def _describe_move(dates: TwoDates) -> str:
    rates = 1e4 * np.asarray(dates.move.rates)
    words = f"the curve's inputs by {rates.min():+z.1f} to {rates.max():+z.1f} bp"
    if len(shares := dates.quote_shares):
        words += f", and the quotes by {shares.min():+z.1%} to {shares.max():+z.1%} of themselves"
    return words
