"""From a book's job to its measure. JAX must be in float64."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from entrojax._errors import InputError, listing
from entrojax._numerics import require_choice, require_real, require_whole
from entrojax._programs import rehearse
from entrojax.contracts._book import Book, book_of
from entrojax.contracts._contract import Contract
from entrojax.market._curve import CurveInputs
from entrojax.market._strip import QuoteKind, strip_price
from entrojax.models._curve_generator import Curves
from entrojax.pricing._guides import GUIDE_NOISE, Links, money_vegas
from entrojax.pricing.measure._calibration import paths_of, setting_of
from entrojax.pricing.measure._grid import seen_today, today_of
from entrojax.pricing.measure._measure import RatesMeasure
from entrojax.pricing.measure._paths import FEWEST_SCENARIOS
from entrojax.pricing.measure._payoffs import par_rates
from entrojax.pricing.measure._setting import LARGEST_VOL, PerQuote, Setting
from entrojax.pricing.measure._vols import strips_of, vol_and_vega
from entrojax.pricing.measure._weighting import exact_measure, fit_measure
from entrojax.products.shared._inputs import RateLike, parse_given, parse_noise
from entrojax.products.shared._market import Sticky, require_solved_curve
from entrojax.products.shared._smiles import quote_label
from entrojax.products.shared.book._models import ModelChoice, ModelOnCurves, build_model
from entrojax.products.shared.book._reading import BookJob

BOOK_GUIDE_NOISE = 4 * GUIDE_NOISE  # Caps and swaptions must agree on one measure.


class BookMethod(NamedTuple):
    model: ModelChoice
    noise: float | None
    martingale: bool
    scenarios: int
    gamma: float
    seed: int
    sticky: Sticky


class Unmoved(NamedTuple):
    """Of each quote and guide, before the market moves."""

    money: PerQuote
    vol: PerQuote
    offset: PerQuote


class QuotedMarket(eqx.Module):
    """A calibration's setting, as a function of changes in the curves' inputs and the quotes."""

    setting: Setting
    inputs: CurveInputs
    model: ModelOnCurves
    terms: Float[ArrayLike, "5 quotes"]
    """Each quote's offset, whether that is from the money, its kind, its value and its shift."""
    noise: Float[ArrayLike, ""]
    links: Links | None
    sticky: Sticky = eqx.field(static=True)

    def __call__(
        self, change: Float[Array, " inputs"], bumps: PerQuote, before: Unmoved | None = None
    ) -> Setting:
        """`bumps` are of normal volatility. Each quote is otherwise held as it was given, and
        guides follow the quotes. Derivatives need no `before`, but a finite move does."""
        curves = self.inputs._replace(values=self.inputs.values + change).build()
        paths = replace(self.setting.paths, model=self.model(curves), curves=curves)
        instruments = self.setting.instruments
        if instruments.vanillas is None:
            return replace(self.setting, paths=paths)
        offset, relative, kind, value, shift = jnp.asarray(self.terms)
        money = _par_rates(book := instruments.quoted.book, curves)
        guided = np.arange(len(money)) >= len(bumps)
        restruck = guided | (self.sticky == "moneyness")
        kept = before.money if before else lax.stop_gradient(money)
        strikes = offset + relative * jnp.where(restruck, money, kept)
        book = replace(book, strikes=jnp.pad(strikes, (1, 0)))
        quoted, _ = strips_of(
            book, instruments.vanillas, curves, kind == QuoteKind.BLACK_VOL, shift
        )
        price = jnp.where(kind == QuoteKind.PRICE, value, strip_price(quoted, value))
        normal, _ = strips_of(book, instruments.vanillas, curves)
        vol, vega = vol_and_vega(normal, price)
        moves, noise, guides = jnp.pad(bumps, (0, guided.sum())), self.noise * vega, None
        if self.links is not None:
            moves += self.links.moves(vol + moves, strikes - money, before and before[1:])
            noise = jnp.where(guided, BOOK_GUIDE_NOISE * money_vegas(normal), noise)
            guides = vega[guided, None] * self.links.to_vol / vega[None, ~guided]
        price += moves * vega
        instruments = instruments._replace(quoted=replace(instruments.quoted, book=book))
        return Setting(
            paths, instruments, price, price, noise, True, guides, self.setting.looseness
        )


class CalibratedBook(NamedTuple):
    measure: RatesMeasure
    market: QuotedMarket
    contracts: list[Contract]
    """The trades, with their strikes fixed."""
    history: str | None
    """What was used of it, in words."""


def book_method(
    model: ModelChoice,
    noise: RateLike | None,
    martingale: bool,
    scenarios: int,
    gamma: float,
    seed: int,
    sticky: Sticky,
) -> BookMethod:
    """From a caller's options, checked."""
    require_choice("sticky", sticky, ("moneyness", "strike"))
    require_whole("scenarios", scenarios, FEWEST_SCENARIOS)
    require_whole("seed", seed, 0)
    require_real("gamma", gamma)
    slack = parse_given("noise", noise, parse_noise)
    return BookMethod(model, slack, bool(martingale), scenarios, float(gamma), seed, sticky)


def curves_of_job(job: BookJob, inputs: CurveInputs | None = None) -> tuple[CurveInputs, Curves]:
    inputs = inputs or job.market.curve_inputs(job.today)
    curves = eqx.filter_jit(CurveInputs.build)(inputs)
    require_solved_curve(*jax.tree.leaves(curves))
    return inputs, curves


def calibrate_book(
    job: BookJob,
    method: BookMethod,
    done: Callable[[], None],
    inputs: CurveInputs | None = None,
    model: ModelOnCurves | None = None,
    *,
    then: Callable[[CalibratedBook], object] | None = None,
) -> CalibratedBook:
    """`done` is called after each of its two steps. `inputs` and `model` stand in for the job's.

    `then` is what the caller will do with the result. It is rehearsed, and not run.
    """
    (inputs, curves), history = curves_of_job(job, inputs), None
    if model is None:
        model, history = build_model(method.model, job.market, curves, job.horizon)
    market = _quoted_market(job, method, inputs, model, curves)
    still = jax.device_put((np.zeros(np.size(inputs.values)), np.zeros(len(job.quotes))))
    today = partial(eqx.filter_jit(QuotedMarket.__call__), market, *still)
    contracts = struck(job, curves)

    def every_step() -> None:
        measure = exact_measure(today(), len(job.quotes), method.gamma)
        if then:
            then(CalibratedBook(measure, market, contracts, history))

    rehearse(every_step)
    setting = today()
    labels = [quote_label(quote) for quote in job.quotes]
    _require_volatilities(setting, [*labels, *map(quote_label, job.guides)])
    done()
    measure = fit_measure(setting, labels, method.gamma, loosen=method.noise is None)
    market = eqx.tree_at(lambda own: own.setting.looseness, market, measure._setting.looseness)
    done()
    return CalibratedBook(measure, market, contracts, history)


def unmoved(measure: RatesMeasure) -> Unmoved:
    setting = measure._setting
    book = setting.instruments.quoted.book
    money = _par_rates(book, setting.paths.curves)
    return Unmoved(money, setting.vols()[0], jnp.asarray(book.strikes)[1:] - money)


def _quoted_market(
    job: BookJob, method: BookMethod, inputs: CurveInputs, model: ModelOnCurves, curves: Curves
) -> QuotedMarket:
    paths = paths_of(model(curves), curves, jax.random.key(method.seed), method.scenarios)
    setting = setting_of(
        replace(paths, single=True),
        job.quoted,
        np.zeros(len(job.quoted)),
        martingale=method.martingale,
    )
    fitted = [*job.quotes, *job.guides]
    terms = np.reshape([(*q.strike, q.kind, q.value, q.shift) for q in fitted], (-1, 5)).T
    return QuotedMarket(
        setting, inputs, model, terms, np.asarray(method.noise or 0.0), job.links, method.sticky
    )


def _require_volatilities(setting: Setting, labels: list[str]) -> None:
    vols = np.asarray(setting.vols()[0])
    cases = {
        "A Black volatility needs a positive strike and forwards, after its shift: {}. Give the "
        "shift that it was quoted with in a shift column, or quote normal_vol.": np.isnan(
            setting.bid
        ),
        "A quote has no time value, or is below its intrinsic value: {}. Prices are per unit of "
        "notional; correct or remove it.": vols <= 0,
        "A quote implies a normal volatility of over 1,000 bp: {}. Check its units.": vols
        >= LARGEST_VOL,
    }
    for words, faulty in cases.items():
        if faulty.any():
            raise InputError(
                words.format(listing([labels[at] for at in np.flatnonzero(faulty)], "; "))
            )


def struck(job: BookJob, curves: Curves) -> list[Contract]:
    """With strikes in place of offsets from the money. They then stay as the curve moves."""
    contracts, rows = list(job.trades.contracts), np.flatnonzero(job.trades.relative).tolist()
    if rows:
        money = np.asarray(_par_rates(book_of([contracts[at] for at in rows]), curves))
        for at, rate in zip(rows, np.nan_to_num(money).tolist(), strict=True):
            strike = contracts[at]._strikes()[0] + rate
            contracts[at] = eqx.tree_at(lambda own: own.strike, contracts[at], strike)
    return contracts


@eqx.filter_jit
def _par_rates(book: Book, curves: Curves) -> Float[Array, " contracts"]:
    return par_rates(seen_today(book, today_of(book, curves).legs))


def repricing(measure: RatesMeasure) -> dict[str, Array]:
    setting = measure._setting
    fitted = setting.bid + measure.fit.residuals[: len(setting.bid)]
    columns = {
        "strike": jnp.asarray(setting.instruments.quoted.book.strikes)[1:],
        "price": setting.bid,
        "fitted_price": fitted,
        "normal_vol": setting.vols()[0],
        "fitted_normal_vol": setting.vols(fitted)[0],
        "noise": measure.slack,
    }
    return {name: column[: len(measure.slack)] for name, column in columns.items()}
