"""The route of a book's trades: one measure for caps and swaptions, on any model of curves."""

from collections.abc import Callable

import jax
import numpy as np
import pandas as pd

from entrojax._errors import CalibrationError, InputError
from entrojax.pricing._adjustments import terms_of
from entrojax.pricing._timeline import require_room_for_exposure
from entrojax.pricing.netting._adjusting import (
    AdjustedPaths,
    adjust_on_measure,
    contracts_timeline,
    market_slopes,
)
from entrojax.products.shared._market import describe_sticky
from entrojax.products.shared.book._calibration import BookMethod, CalibratedBook, calibrate_book
from entrojax.products.shared.book._findings import book_findings
from entrojax.products.shared.book._reading import BookJob
from entrojax.products.xva._misses import describe_misses, miss_table
from entrojax.products.xva._profile import profile
from entrojax.products.xva._result import (
    XvaPrices,
    adjustment_table,
    exposure_doubts,
    with_totals,
)
from entrojax.products.xva._sensitivities import SlopeRow, credit_rows, sensitivity_table
from entrojax.products.xva._terms import CreditTerms


def adjust_book(
    job: BookJob,
    method: BookMethod,
    credit: CreditTerms,
    step: float,
    sensitivities: bool,
    done: Callable[[], None],
) -> XvaPrices:
    """`done` is called after each step. JAX must be in float64."""
    line = contracts_timeline(job.trades.contracts, step, credit.credit)
    require_room_for_exposure(method.scenarios, len(line.shown))
    terms = terms_of(credit.credit, credit.spreads, credit.collateral, line)
    try:
        book = calibrate_book(job, method, done)
    except CalibrationError as error:
        if method.model.model == "rational":
            error.args = (
                f"{error} With `model` history, which has many factors, more is in reach.",
            )
        raise
    measure, count = book.measure, len(book.contracts)
    found = adjust_on_measure(measure, book.contracts, terms, line)
    for at in np.flatnonzero(~np.isfinite(found.payoffs).all(axis=0))[:1]:
        raise InputError(f"{job.trades.places[at]}: its payoff is not finite. Check its terms.")
    claims = np.hstack([found.payoffs, with_totals(found.influences)])
    prices, errors, gain = jax.device_get(measure._summary(claims))  # pyright: ignore[reportArgumentType]
    weights = np.asarray(measure.fit.weights)
    pricing = {"pricing": weights[:, None] * np.asarray(found.shown.deflators)}
    exposure = profile(line.shown, measure._paths.curves[1], found.shown, pricing)
    done()

    fit, diagnosis, notes = book_findings(job, method, book, gain, prices[:count], errors[:count])
    misses, slopes = miss_table(fit, fit["fitted_normal_vol"], fitted=True), None
    diagnosis |= describe_misses(misses) | credit.findings()
    if sensitivities:
        slopes = sensitivity_table(_slopes(job, book, found, fit), terms.names)
        diagnosis |= describe_sticky(method.sticky, sum(x.strike.relative for x in job.quotes))
        if found.rules is not None:
            notes.append(
                "Slopes hold each Bermudan's rule of exercise, so those of the adjustments can be "
                "off by a fifth, and under collateral by more. Check those that matter by a rerun."
            )
        done()
    notes += credit.doubts("Trades" in job.labels) + exposure_doubts(exposure, method.scenarios)
    strikes = [float(getattr(each, "strike", np.nan)) for each in book.contracts]
    values = {"value": prices[:count] + 0.0, "std_error": errors[:count]}
    return XvaPrices(
        adjustments=adjustment_table(weights @ with_totals(found.adjustments), errors[count:-1]),
        exposure=exposure,
        trades=job.trades.table.assign(strike=strikes, **values),
        fit=fit,
        misses=misses,
        parameters=method.model.parameters,
        loadings=pd.DataFrame(),
        sensitivities=slopes,
        model=measure._paths.model,
        legs=(),
        measure=measure,
        diagnosis=diagnosis,
        notes=tuple(dict.fromkeys(notes)),
    )


def _slopes(
    job: BookJob, book: CalibratedBook, found: AdjustedPaths, fit: pd.DataFrame
) -> list[SlopeRow]:
    levels = _curve_levels(job, values := np.asarray(book.market.inputs.values))
    to_curves, to_quotes = market_slopes(book.measure, found, book.market, len(values))
    deltas = job.market.deltas(job.today, to_curves, 1e4)
    inputs = {
        "curve": (deltas.columns, levels, deltas.to_numpy().T),
        "quote": (fit["quote"], fit["normal_vol"], to_quotes.T),
    }
    rows = [
        SlopeRow(name, kind, level, slopes)
        for kind, own in inputs.items()
        for name, level, slopes in zip(*own, strict=True)
    ]
    # Neither default nor funding changes the value.
    slopes = jax.tree.map(lambda x: np.insert(x, 0, 0, axis=0), found.credit_slopes)
    return rows + credit_rows(found.valuer.terms[:2], slopes)


def _curve_levels(job: BookJob, values: np.ndarray) -> np.ndarray:
    """The rates that the deltas are in: for a discount factor, its zero rate."""
    if job.market.pair:
        return np.linalg.lstsq(job.market.pair.sums, values)[0]
    curves = [each for each in (job.today, job.market.discounting) if each]
    return np.concatenate(
        [-np.log(x.values) / x.ends if x.kind == "discount" else x.values for x in curves]
    )
