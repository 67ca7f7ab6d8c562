"""Fits, prices and hedges on a terminal."""

from entrojax.products.futures._fit import FuturesFit
from entrojax.products.futures._hedges import HedgeProfits
from entrojax.products.futures._prices import FuturesPrices
from entrojax.products.shared._text import figures


def fit_report(found: FuturesFit) -> str:
    contracts, errors = found.contracts.copy(), found.errors.copy()
    contracts[["noise", "noise_std_error", "bias", "rmse"]] *= 100
    errors[["rmse", "forecast_rmse"]] *= 100
    spot, held = found.states.iloc[-1]
    state = f"On {found.model.date} the spot price is {spot:.6g}, and the yield {held:.2%}."
    blocks = (
        figures(found.parameters.reset_index(names="parameter"), state),
        figures(contracts.reset_index(), "Errors are in percent of the price.", digits=3),
        figures(errors, "Likewise. A forecast is from the date before.", digits=3),
    )
    return "\n\n".join(blocks)


def prices_report(found: FuturesPrices) -> str:
    prices = found.prices
    if found.quotes.empty:
        greeks = prices.filter(regex="strike|gamma|vega")
        blocks = [
            figures(prices.filter(regex="strike|forward|^price|delta"), "By formula.", digits=7),
            figures(greeks, "A vega is for a rise of 1, with the futures fixed."),
        ]
        return "\n\n".join(blocks)
    hedges = found.hedges.T.rename(columns="at {:g}".format).reset_index(names="hedge")
    blocks = [
        figures(prices.iloc[:, :5], "model_price is at the history's volatility.", digits=6),
        figures(hedges, "To sell against one option."),
        figures(found.quotes.reset_index(names="quote"), "The quotes.", digits=6),
    ]
    return "\n\n".join(blocks)


def profits_report(found: HedgeProfits) -> str:
    legend = (
        "The seller's profit: low and high are its 5% and 95% quantiles, and unhedged its "
        "deviation with no hedge.\nMargin is the most cash that the futures call for, on average."
    )
    return figures(found.summary, legend)
