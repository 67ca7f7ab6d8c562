"""What to know about a book's measure: its fit, its diagnosis, and doubts about the trades."""

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from entrojax.contracts._book import last_time
from entrojax.contracts._contract import Contract
from entrojax.contracts._flows import Pays
from entrojax.contracts._times import QUARTER
from entrojax.models._gains import FreeGain
from entrojax.products.shared._quote_notes import describe_quotes, quote_notes
from entrojax.products.shared._report import (
    UNRELIABLE,
    named_notes,
)
from entrojax.products.shared._shape_notes import describe_shape, missed_guide_notes
from entrojax.products.shared.book._calibration import (
    BOOK_GUIDE_NOISE,
    BookMethod,
    CalibratedBook,
    repricing,
)
from entrojax.products.shared.book._quotes import quote_table
from entrojax.products.shared.book._reading import BookJob

PerTrade = Float[np.ndarray, " trades"]
_FITTED = "strike", "price", "fitted_price", "normal_vol", "fitted_normal_vol", "noise"
_FEW_EFFECTIVE = 0.2


def book_findings(
    job: BookJob,
    method: BookMethod,
    book: CalibratedBook,
    gain: FreeGain,
    price: PerTrade,
    std_error: PerTrade,
) -> tuple[pd.DataFrame, dict[str, str], list[str]]:
    """A row for each quote, the diagnosis, and the notes."""
    fitted = jax.device_get(repricing(book.measure))
    fitted["noise"] = fitted["noise"] + (method.noise or 0)
    quotes = quote_table(job.quotes).assign(**{name: fitted[name] for name in _FITTED})
    named = quotes.set_index("quote")
    notes = job.market.notes(job.today) + quote_notes(named, method.noise)
    notes += _doubts(job, method, book, gain, price, std_error)
    return quotes, _diagnosis(job, method, book, gain, named), notes


def _diagnosis(
    job: BookJob, method: BookMethod, book: CalibratedBook, gain: FreeGain, quotes: pd.DataFrame
) -> dict[str, str]:
    convention = job.market.dating.convention
    effective, scale = _effective(method, book), _scale(job, book)
    fitted = "none, so volatility is the model's and not the market's"
    if job.quotes:
        fitted = describe_quotes(quotes, method.noise, static=False)
        fitted += f"; volatility scaled by {scale.min():.2f} to {scale.max():.2f} first"
    verdict = "more than chance explains" if gain.significant else "within chance"
    return {
        **job.labels,
        **job.market.findings(job.today, book.history),
        "Contracts": convention.name if convention else "idealised, with quarters of 0.25",
        "Model": str(method.model),
        **({"Shape": describe_shape(method.model.shape)} if method.model.shape else {}),
        "Quotes": fitted,
        "Scenarios": f"{method.scenarios:,}, of which {effective:.0%} are effective",
        "Free gain": (
            f"{1e4 * abs(float(gain.gain)):.1f} ± {1e4 * float(gain.std_error):.1f} bp of notional "
            f"from the worst rule that was not constrained: {float(gain.score):.1f} standard "
            f"errors, {verdict}"
        ),
    }


def _scale(job: BookJob, book: CalibratedBook) -> np.ndarray:
    """Where the quotes reach."""
    end = max(map(last_time, job.quoted), default=1.0)
    years = np.arange(0, end, QUARTER)
    return np.asarray(book.measure.scale(years, years))[np.add.outer(years, years) < end]


def _doubts(
    job: BookJob,
    method: BookMethod,
    book: CalibratedBook,
    gain: FreeGain,
    price: PerTrade,
    std_error: PerTrade,
) -> list[str]:
    contracts = book.contracts
    quoted = max(map(last_time, job.quoted), default=np.inf)
    moves = std_error > 0
    one_factor = method.model.model in ("hull-white", "libor", "rational")
    cases = {
        "The sampling error of {} is over a quarter of its price. Raise `scenarios`.": (
            std_error > UNRELIABLE * abs(price)
        ),
        "{} depends on rates beyond the last quote, where volatility is the model's.": (
            moves & np.array([last_time(each) > quoted + QUARTER for each in contracts])
        ),
        "{} is on a spread, whose volatility a model of one factor all but leaves out. Use `model` "
        "history.": np.array([one_factor and _is_spread(each) for each in contracts]),
        "{} is on a CMS rate, whose convexity this model leaves out, as its discounting does not "
        "move.": np.array([method.model.model == "rational" and _is_cms(x) for x in contracts]),
        "Exercise dates that are under a quarter apart share a draw, so {} may be 1% off.": (
            np.array([_is_frequent(each) for each in contracts])
        ),
    }
    notes = named_notes(job.trades.table["id"].to_numpy(), cases)
    guides = slice(len(job.quotes), len(job.quoted))
    misses = np.asarray(book.measure.fit.residuals)[guides]
    misses = BOOK_GUIDE_NOISE * misses / np.asarray(book.measure._setting.noise)[guides]
    notes += missed_guide_notes([each.name for each in job.guides], misses)
    if (share := _effective(method, book)) < _FEW_EFFECTIVE:
        notes.append(
            f"The quotes are so far from the model, or from each other, that only {share:.1%} of "
            "the scenarios count. Let them be missed with `noise` (try 2bp), or give fewer."
        )
    if (off := 1e4 * abs(np.asarray(book.measure.fit.residuals)[len(job.quoted) :]).max()) > 1:
        notes.append(
            f"To meet the quotes, the weights miss a forward rate or a gain by {off:.1f} bp. "
            "Let the quotes be missed instead, with `noise`."
        )
    if gain.significant and any(_chances(each) for each in contracts):
        notes.append(
            f"The weights leave a free gain of {1e4 * abs(float(gain.gain)):.1f} bp of notional, "
            "and a Bermudan may be too dear by a part of that. Raising `noise` lessens it."
        )
    return notes


def _effective(method: BookMethod, book: CalibratedBook) -> float:
    return float(book.measure.fit.effective_scenarios) / method.scenarios


def _is_cms(contract: Contract) -> bool:
    coupons = (x for x in contract._flows if x.pays in (Pays.SWAPLET, Pays.RAMP, Pays.STEP))
    return any(flow.rate.floating.periods[1:] for flow in coupons)


def _is_spread(contract: Contract) -> bool:
    return any(flow.less and flow.pays is not Pays.EXERCISE for flow in contract._flows)


def _chances(contract: Contract) -> list[float]:
    return [flow.annuity.time for flow in contract._flows if flow.pays is Pays.EXERCISE]


def _is_frequent(contract: Contract) -> bool:
    return bool((np.diff(_chances(contract)) < 0.8 * QUARTER).any())
