"""What `price_xva` returns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from entrojax._errors import listing
from entrojax.contracts._legs import Leg
from entrojax.contracts._times import SAME_TIME, tenor_label
from entrojax.market._multi_curve import CurveQuote
from entrojax.models.rational._fit import normal_vols
from entrojax.models.rational._kernel import Steps
from entrojax.models.rational._model import RationalModel
from entrojax.pricing._adjustments import ADJUSTMENTS
from entrojax.products.shared._inputs import Inputs
from entrojax.products.shared._report import Report, figures
from entrojax.products.xva._model import Fitted
from entrojax.products.xva._pricing import Levels, Simulated, XvaValuation, slopes
from entrojax.products.xva._reading import XvaMarket
from entrojax.products.xva._terms import CreditTerms, FitChoice, Simulation

_MOST_TRADES = 20


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class XvaPrices(Report):
    """From `price_xva`. Amounts are in the units of the notionals, and times are years.

    Attributes:
        adjustments: A row for each `collateral` (none or full) and `adjustment` (cva, dva, lva and
            total, which is the cost cva − dva + lva): its `value` and `std_error`, and with the
            engine's weights `reweighted` and `reweighted_std_error`, or NaN.
        exposure: A row for each `measure` and `time`, just after any payment and not discounted:
            `discount`, `mean`, `positive` and `negative` with their `_std_error`, the quantiles
            `q025` to `q975` (in thousandths), and `effective_scenarios`.
        trades: A row a trade, with any par rate filled in, and its `value` today.
        fit: A row a swaption: LIBOR's `period`, `expiry`, `tenor`, `offset` from the money,
            `strike`, `normal_vol`, `model_normal_vol` and `reweighted_normal_vol`.
        parameters: Of the drivers, by name.
        loadings: The steps of b₂, or for a heat kernel f₂: a row a start, and a column a LIBOR.
        sensitivities: If asked for, a row an `input`: its `kind` and `level`, and the slopes of
            `value`, `cva`, `dva`, `lva` and `collateralised_lva` for a rise of 1, with all the
            other rows fixed. They are of the model's own weights.
        model: For `value_adjustments` and `simulate_exposure`, in float64.
        legs: Likewise.
        diagnosis: What was read, assumed and achieved, in words, by topic.
        notes: What to know before trusting it.
    """

    adjustments: pd.DataFrame
    exposure: pd.DataFrame
    trades: pd.DataFrame
    fit: pd.DataFrame
    parameters: dict[str, float]
    loadings: pd.DataFrame
    sensitivities: pd.DataFrame | None
    model: RationalModel
    legs: tuple[Leg, ...]


def xva_prices(
    files: Inputs,
    market: XvaMarket,
    fit: FitChoice,
    fitted: Fitted,
    credit: CreditTerms,
    run: Simulation,
    found: Simulated,
    sensitivities: bool,
) -> XvaPrices:
    diagnosis = market.labels | files.findings() | _describe(fitted, fit)
    table = fitted.table().assign(reweighted_normal_vol=np.nan)
    reweighted = list(np.full((2, 5), np.nan))
    if engine := found.reweighted:
        vols = normal_vols(market.swaptions, engine.prices)
        table["reweighted_normal_vol"] = vols.ravel()
        reweighted = engine.adjustments, engine.std_errors
        effective = f"{1 / (engine.weights @ engine.weights):,.0f} effective scenarios"
        diagnosis["Reweighted"] = f"{fitted.smile_error(vols)}; {effective}"
    times = len(found.valuation.terms.book.times)
    diagnosis["Credit"] = credit.words
    diagnosis["Scenarios"] = f"{run.scenarios:,}, at {times} times; seed {run.seed}"
    notes = [*files.notes, *_doubts(market, fit, credit, found.exposure, run.scenarios)]
    slopes = sensitivity_table(market.quotes, fitted, found.valuation) if sensitivities else None
    return XvaPrices(
        adjustments=adjustment_table(found.by_scenario, reweighted),
        exposure=found.exposure,
        trades=market.trades,
        fit=table,
        parameters=fitted.fit.parameters,
        loadings=fitted.loadings(),
        sensitivities=slopes,
        model=fitted.model,
        legs=tuple(market.legs),
        diagnosis=diagnosis,
        notes=tuple(dict.fromkeys(notes)),
    )


def _doubts(
    market: XvaMarket, fit: FitChoice, credit: CreditTerms, exposure: pd.DataFrame, scenarios: int
) -> Iterator[str]:
    if credit.assumed and "Trades" not in market.labels:
        yield f"Assumed, as in the report: {listing(credit.assumed)}."
    if fit.method == "tenors":
        yield (
            f"Only swaptions that expire in {tenor_label(fit.smile.expiry)} are fitted, so "
            "exposure at other times can be far from the market's. The coterminal `method` fits "
            "those."
        )
    if market.longest > market.fitted_to + SAME_TIME:
        yield (
            f"The swaptions end at {tenor_label(market.fitted_to)}, and the last loading is held "
            f"from there to {tenor_label(market.longest)}. Choose a `smile` that ends later."
        )
    if (thin := exposure["effective_scenarios"].to_numpy() < scenarios / 100).any():
        first = exposure.loc[thin].iloc[0]
        yield (
            f"From {first['time']:g} years the {first['measure']} exposure rests on under 1% of "
            "the scenarios, and is rough."
        )


def adjustment_table(by_scenario: np.ndarray, reweighted: Sequence[np.ndarray]) -> pd.DataFrame:
    """From `with_total`; and its reweighted means and errors."""
    means = by_scenario.mean(axis=0)
    errors = by_scenario.std(axis=0, ddof=1) / len(by_scenario) ** 0.5
    names = "value", "std_error", "reweighted", "reweighted_std_error"
    # Full collateral leaves no loss on default: the appended column is that zero.
    columns = {
        name: np.append(own, 0 * own[0])[[0, 1, 2, 4, 5, 5, 3, 3]]
        for name, own in zip(names, (means, errors, *reweighted), strict=True)
    }
    labels = {
        "collateral": ["none"] * 4 + ["full"] * 4,
        "adjustment": [*ADJUSTMENTS[:3], "total"] * 2,
    }
    return pd.DataFrame(labels | columns)


def sensitivity_table(
    quotes: Sequence[CurveQuote], fitted: Fitted, valuation: XvaValuation
) -> pd.DataFrame:
    numbers = np.array([quote.rate for quote in quotes]), fitted.fit.parameters
    rates, parameters = jax.tree.map(jnp.asarray, numbers)
    terms, loading = valuation.terms, "f2" if fitted.family.heat else "b2"
    loadings = cast(dict[float, Steps], fitted.model.loadings)
    levels = Levels(rates, parameters, loadings, terms.credit, terms.spreads)

    def entries(of: Levels) -> dict[tuple[str, str], np.ndarray]:
        of = jax.device_get(of)
        found = {("curve", quote.name): of.quotes[..., at] for at, quote in enumerate(quotes)}
        found |= {("driver", name): x for name, x in of.parameters.items()}
        steps = {("loading", f"{loading} {tenor_label(p)}"): own for p, own in of.loadings.items()}
        for name in ("intensity", "own_intensity"):
            steps["credit", name] = getattr(of.credit, name)
        for (kind, name), own in steps.items():
            for at, start in enumerate(own.starts):
                found[kind, f"{name} from {tenor_label(start)}"] = own.values[..., at]
        for name in ("recovery", "own_recovery"):
            found["credit", name] = getattr(of.credit, name)
        return found | {("funding", name): x for name, x in of.spreads.items()}  # pyright: ignore[reportReturnType]

    rows = [
        (name, kind, float(level), *own)
        for ((kind, name), level), own in zip(
            entries(levels).items(), entries(slopes(valuation, levels)).values(), strict=True
        )
    ]
    return pd.DataFrame(rows, columns=["input", "kind", "level", "value", *ADJUSTMENTS])


def _describe(fitted: Fitted, fit: FitChoice) -> dict[str, str]:
    values = ", ".join(f"{name} {value:.4g}" for name, value in fitted.fit.parameters.items())
    ois = "deterministic" if fitted.model.ois_driver is None else "stochastic"
    kind = "co-terminal swaptions" if fit.method == "coterminal" else "tenors"
    swaptions = f"{fit.smile} and {len(fitted.quotes.starts)} {kind}"
    return {
        "Model": f"{fitted.family.driver} driver, {values}; OIS rates {ois}",
        "Fit": f"{swaptions}; {fitted.smile_error(fitted.vols)}",
    }


def xva_text(found: XvaPrices) -> str:
    trades, value = found.trades.head(_MOST_TRADES).round(9), found.trades["value"].sum()
    more = f" It has {len(found.trades)} trades." * (len(found.trades) > len(trades))
    shown = found.exposure.query("measure == 'pricing'")
    peak = shown.loc[shown["q975"].idxmax()]
    legend = (
        "The total is a cost: cva - dva + lva. Positive exposure peaks at "
        f"{shown['positive'].max():.4g} on average, and at {peak['q975']:.4g} ({peak['time']:g} "
        "years) in one case in forty."
    )
    blocks = (
        figures(trades, f"The netting set is worth {value:z.6f}.{more}"),
        figures(found.adjustments.dropna(axis=1), legend),
    )
    return "\n\n".join(blocks)
