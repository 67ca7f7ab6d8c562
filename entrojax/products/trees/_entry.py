"""The work of `entrojax tree`: one curve's trees side by side."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Unpack

import jax
import numpy as np
import pandas as pd

from entrojax._errors import InputError
from entrojax._numerics import require_at_most, require_room, require_whole
from entrojax.contracts._times import DateLike, tenor_label
from entrojax.io.markets._curve import CurveQuotes
from entrojax.io.markets._publishers import RateKind
from entrojax.io.markets._titles import Units
from entrojax.io.tables._cells import parse_decimal, parse_number
from entrojax.io.tables._reading import Reading
from entrojax.io.tables._sources import Source
from entrojax.market._bootstrap import curve_instruments
from entrojax.market._curve import DiscountCurve
from entrojax.market._options import out_of_money_vols
from entrojax.models.lattice._tree import MOST_LISTED_STEPS, ShortRateTree
from entrojax.models.lattice._tree_fit import black_derman_toy_tree, ho_lee_tree, maxent_tree
from entrojax.products.shared import _example
from entrojax.products.shared._day_counts import curve_notes
from entrojax.products.shared._inputs import (
    Inputs,
    RateLike,
    Rates,
    given_date,
    given_list,
    parse_option,
)
from entrojax.products.shared._report import Report, fixed, text_table
from entrojax.products.trees._options import (
    PRODUCTS,
    TreePlan,
    list_options,
    prices_and_deltas,
    read_terms,
)

_USUAL_GAMMA = 1.5
_MOST_DRAWS, _MOST_TREES = 5 * 10**7, 2000
_SHOWN_TENORS = (1, 2, 3, 5, 7, 10, 15, 20, 30)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Trees(Report):
    """Each table has the trees one under another, named in `tree`."""

    prices: pd.DataFrame
    swaps: pd.DataFrame
    """The distribution of a par swap's value, a row a tree."""
    par_rates: pd.DataFrame
    trees: dict[str, ShortRateTree]
    swap_values: dict[str, np.ndarray]

    def states(self) -> pd.DataFrame:
        """A row a node. Those of the last step have no rate."""
        tables = []
        for name, tree in self.trees.items():
            prices, own = np.asarray(tree.state_prices), np.asarray(tree.step_discounts)
            step, state = np.tril_indices(len(prices))
            own = np.pad(own, (0, 1), constant_values=np.nan)[step, state]
            nodes = {"tree": name, "step": step, "time": step * tree.step, "state": state}
            values = {"rate": (1 / own - 1) / tree.step, "step_discount": own}
            tables.append(pd.DataFrame(nodes | values | {"state_price": prices[step, state]}))
        return pd.concat(tables, ignore_index=True)


def price_on_trees(
    models: dict[str, Any],
    contracts: dict[str, Any],
    *,
    curve: Source | None = None,
    date: DateLike | None = None,
    scenarios: int,
    seed: int,
    rates: RateKind | None = None,
    units: Units | None = None,
    coupons_per_year: int | None = None,
    **reading: Unpack[Reading],
) -> Trees:
    """`models` and `contracts` hold the flags that were given. JAX must be in float64."""
    require_whole("scenarios", scenarios, 2)
    require_whole("seed", seed, 0)
    files = Inputs(reading, price_on_trees, rates, units, coupons_per_year)
    day = given_date("date", date)
    quoted = files.curve(_example.example_curve() if curve is None else curve, day)
    terms = read_terms(quoted.ends[-1], **contracts)
    discounts = np.asarray(_curve_of(quoted).discount(terms.step * np.arange(terms.steps + 1)))
    options, labels, forward, annuity = list_options(terms, discounts)
    steps = round(terms.swap / terms.step)
    key = None if steps <= MOST_LISTED_STEPS else jax.random.key(seed)
    if key is not None:
        require_room(scenarios, steps, most_numbers=_MOST_DRAWS)

    tables, trees, values = [], {}, {}
    for name, grow in _growers(terms.step, discounts, **models).items():
        prices, deltas, trees[name] = prices_and_deltas(grow, discounts, terms.step, options)
        swap = trees[name].swap_values(
            terms.swap, period=terms.period, key=key, scenarios=scenarios
        )
        values[name] = np.asarray(swap)
        intrinsic = ((forward - options.strike) * (1 - 2 * (options.product % 2))).clip(0)
        value = np.where(options.product // 2 == 1, prices / annuity - intrinsic, np.nan)
        (vols,) = out_of_money_vols(
            forward, options.strike, options.expiry, value, np.array([[np.nan]])
        )
        columns = {
            "tree": name,
            "product": np.array(PRODUCTS)[options.product],
            "expiry": options.expiry,
            "maturity": options.expiry + options.tenor,
            "strike": options.strike,
            "strike_label": labels,
            "forward": forward,
            "price": prices,
            "delta": deltas,
            "normal_vol": vols,
        }
        tables.append(pd.DataFrame(columns))

    worst = max(
        abs(np.asarray(t.state_prices).sum(axis=1) - discounts).max() for t in trees.values()
    )
    count = len(next(iter(values.values())))
    diagnosis = ({"Curve": _example.CURVE_LABEL} if curve is None else files.findings()) | {
        "Trees": f"{terms.steps} steps of {tenor_label(terms.step)}, each as likely up as down",
        "Contracts": f"idealised, with periods of {tenor_label(terms.period)}",
        "Swap": f"{tenor_label(terms.swap)} payer at par, on "
        + (f"all {count:,} paths" if key is None else f"{count:,} simulated paths; seed {seed}"),
        "Worst repricing error": f"{worst:.1e}, over the discount factors",
    }
    remedy = "For the true ones, give the `out` file of entrojax curve as `curve`."
    notes = files.notes + curve_notes(quoted, None, remedy)
    return Trees(
        prices=pd.concat(tables, ignore_index=True),
        swaps=pd.DataFrame(map(_distribution, values, values.values())),
        par_rates=_par_rates(terms, discounts),
        trees=trees,
        swap_values=values,
        diagnosis=diagnosis,
        notes=(*notes, "No tree is fitted to options; compare normal_vol with the market's."),
    )


def _curve_of(quoted: CurveQuotes) -> DiscountCurve:
    coupons = quoted.coupons_per_year or 2
    instruments = curve_instruments(quoted.kind, quoted.ends, quoted.starts, coupons)
    return DiscountCurve._fit(instruments, "curve", quoted.values)


def _growers(
    step: float,
    discounts: np.ndarray,
    gamma: Rates | None = None,
    normal_vol: Rates | None = None,
    black_vol: Rates | None = None,
    shift: RateLike = 0,
) -> dict[str, partial[ShortRateTree]]:
    def listed(
        name: str, given: Rates | None, parse: Callable[[str], float], low: float, high: float
    ) -> list:
        values = given_list(name, given, parse) or []
        require_at_most(len(values), _MOST_TREES, "trees", name)
        if not all(low < value < high for value in values):
            raise InputError(f"`{name}` is {given!r}; give from {low:g} to {high:g}, as a decimal.")
        return values

    if gamma is None and normal_vol is None and black_vol is None:
        gamma = _USUAL_GAMMA
    lift, forwards = parse_option("shift", shift, parse_decimal), discounts[:-1] / discounts[1:] - 1
    if (gamma, black_vol) != (None, None) and (lowest := forwards.min() / step) + lift <= 0:
        raise InputError(
            f"The forward rate of step {forwards.argmin()} is {lowest:.3%}, "
            f"but these trees need positive rates. Set `shift` to {math.ceil(0.5 - 100 * lowest)}% "
            "or more; or give only `normal_vol`, for Ho and Lee's."
        )
    growers: dict[str, partial[ShortRateTree]] = {}
    for value in listed("gamma", gamma, lambda text: parse_number(text).value, 1, 1000):
        growers[f"maxent {value:g}"] = partial(maxent_tree, gamma=value, step=step, shift=lift)
    for value in listed("normal_vol", normal_vol, parse_decimal, 0, 0.1):
        growers[f"Ho-Lee {1e4 * value:g}bp"] = partial(ho_lee_tree, vol=value, step=step)
    for value in listed("black_vol", black_vol, partial(parse_decimal, largest_bare=1), 0, 3):
        terms = {"vol": value, "step": step, "shift": lift}
        growers[f"BDT {100 * value:g}%"] = partial(black_derman_toy_tree, **terms)
    return growers


def _distribution(name: str, values: np.ndarray) -> dict[str, str | float]:
    shares = {"positive": (values > 0).mean(), "negative": (values < 0).mean()}
    return {"tree": name, **shares, "mean": values.mean(), "deviation": values.std()}


def _par_rates(terms: TreePlan, discounts: np.ndarray) -> pd.DataFrame:
    """Every tree's, since each reprices the curve."""
    paid = discounts[:: round(terms.period / terms.step)][1:]
    tenors = terms.period * np.arange(1, len(paid) + 1)
    return pd.DataFrame({"tenor": tenors, "par_rate": (1 - paid) / paid.cumsum() / terms.period})


def trees_text(found: Trees) -> str:
    prices, swaps, par = found.prices, found.swaps, found.par_rates
    by_option = {
        **{name: list(prices[name]) for name in ("tree", "product")},
        **{name: list(map(tenor_label, prices[name])) for name in ("expiry", "maturity")},
        "strike %": fixed(100 * prices["strike"], 3),
        "price bp": fixed(1e4 * prices["price"], 2),
        "delta bp": fixed(1e4 * prices["delta"], 3),
        "normal bp": fixed(1e4 * prices["normal_vol"], 1),
    }
    by_tree = {
        "tree": list(swaps["tree"]),
        **{f"{name} %": fixed(100 * swaps[name], 1) for name in ("positive", "negative")},
        **{f"{name} bp": fixed(1e4 * swaps[name], 1) for name in ("mean", "deviation")},
    }
    shown = par.loc[par["tenor"].round(6).isin(_SHOWN_TENORS) | (par.index == len(par) - 1)]
    by_tenor = {tenor_label(tenor): fixed([100 * rate], 4) for tenor, rate in shown.to_numpy()}
    legends = (
        "Prices are in bp of notional, and deltas for 1 bp on every zero rate. A cap's expiry is "
        "its first reset.",
        "What a par payer swap turns out to be worth.",
        "Par swap rates in percent, which are the same on every tree.",
    )
    return "\n\n".join(map(text_table, (by_option, by_tree, by_tenor), legends))
