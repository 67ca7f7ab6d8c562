"""`price_caps` on real dates. Its tests share one shape of problem, which is compiled once."""

import numpy as np
import pandas as pd
import pytest
from cap_reruns import assert_sticky_deltas
from markets import quote_table, simulated_history
from numpy.testing import assert_allclose
from quantlib_markets import RATES, TENORS, Market

import entrojax as ej
from entrojax.contracts._caps import CapTerms, Strike, resolve_caps
from entrojax.io.conventions._convention import schedule_on
from entrojax.market import bachelier_price
from entrojax.models.history._paths import ForwardMoves, Paths
from entrojax.products.caps._layout import lay_out
from entrojax.products.caps._payoffs import ResetMarket, bonds_at
from entrojax.products.caps._terms import Deal

HISTORY, DATE, NOTIONAL = simulated_history(), "2024-06-28", 5e6
CURVES = np.stack([RATES, RATES - 0.003])
QUOTES = [("2Y", 0.038, 0.008), ("3Y", 0.036, 0.0085)]


def price(curves=CURVES, **options):
    curve, discount = (pd.DataFrame({"tenor": TENORS, "par_rate": rates}) for rates in curves)
    usual = {
        "convention": "eur-euribor-6m",
        "date": DATE,
        "curve": curve,
        "discount_curve": discount,
        "quotes": quote_table(*QUOTES),
        "maturities": "32M,3Y",
        "strikes": "3.6%,4.5%",
        "forward_start": "6M",
        "notional": NOTIONAL,
        "scenarios": 10_000,
    }
    return ej.price_caps(HISTORY, **usual | options)


@pytest.fixture(scope="module")
def surface():
    return price()


def test_prices_quotes_and_parity_are_those_of_quantlibs_instruments(surface):
    market = Market("eur-euribor-6m", DATE, discount=Market("eur-estr", DATE, CURVES[1]).curve)
    quoted = [
        market.price(market.leg(market.schedule(tenor), False), strike, vol, "normal")
        for tenor, strike, vol in QUOTES
    ]
    assert_allclose(surface.quotes["fitted_price"], quoted, rtol=0, atol=1e-10)
    for tenor, row in zip(np.repeat(["32M", "3Y"], 2), surface.prices.itertuples(), strict=True):
        schedule = market.schedule(str(tenor), "6M")
        leg = market.leg(schedule, True, NOTIONAL)
        found = [
            market.price(leg, row.strike, row.normal_vol, "normal"),
            market.price(leg, row.strike, row.black_vol, "black", floor=True),
        ]
        assert_allclose([row.price, row.floor_price], found, rtol=0, atol=1e-9 * NOTIONAL)
        assert (row.start_date.date(), row.end_date.date()) == (
            schedule.startDate().to_date(),
            schedule.endDate().to_date(),
        )


def test_a_forward_cap_with_a_quoted_caps_periods_is_hedged_by_it(surface):
    assert_allclose(surface.hedges.iloc[2], [0, NOTIONAL], atol=1e-7 * NOTIONAL)
    assert surface.prices["std_error"][2] < 1e-10 * NOTIONAL < surface.prices["std_error"][0]
    assert "quoted caps start at spot" in surface.diagnosis["Contracts"]


@pytest.mark.parametrize("curve", [0, 1], ids=["projection", "discount"])
def test_deltas_match_bumping_each_curve(surface, curve):
    direction = np.zeros_like(CURVES)
    direction[curve] = np.random.default_rng(curve).normal(size=len(TENORS))
    up, down = (price(CURVES + sign * 1e-6 * direction).prices for sign in (1, -1))
    assert list(surface.deltas) == [*TENORS, *(f"discount_{tenor}" for tenor in TENORS)]
    for deltas, name in ((surface.deltas, "price"), (surface.floor_deltas, "floor_price")):
        assert_allclose(deltas @ direction.ravel(), (up[name] - down[name]) * 50, rtol=2e-3)


def test_sticky_deltas_match_reruns_on_both_curves():
    def on_bumped_curves(bump, quotes, **options):
        curves = (CURVES.ravel() + bump).reshape(CURVES.shape)
        table = quote_table(*quotes, kind="black_vol")
        return price(curves, quotes=table, notional=None, **options)

    assert_sticky_deltas(on_bumped_curves, [("2Y", "atm", 0.22), ("3Y", "atm+50bp", 0.23)])


@pytest.mark.parametrize(
    ("name", "cap"),
    [("usd-sofr", CapTerms(1.0)), ("usd-libor-3m", CapTerms(14 / 12, 0.0, True))],
)
def test_each_period_has_its_own_variance_on_gaussian_paths(name, cap):
    """A compounded rate's is that to its start and a third of its length; a fixed rate has none."""
    convention, vol, resets, count = ej.Convention.load(name), 0.01, 4, 200_000
    layout, holds = lay_out(*resolve_caps(schedule_on(convention, DATE), [cap]), resets)
    shift = np.random.default_rng(0).normal(0, vol / 2, (resets, count)).cumsum(axis=0)
    paths = layout.arrange(
        Paths(ForwardMoves(shift, *np.zeros((3, resets, count))), None, shift[:, 0])
    )
    one = np.ones(len(layout.row))
    start, end = bonds_at(ResetMarket(one, one, one, layout.stretch), paths.moves)
    found = 4 * np.maximum(start - end, 0).mean(axis=1)[holds[0, 1:]]

    table = convention.caplets(DATE, cap.maturity, first_caplet=cap.first_caplet)
    fixing, begins = (
        (table[column] - pd.Timestamp(DATE)).dt.days.to_numpy() / 365
        for column in ("fixing_date", "start_date")
    )
    years = begins + (fixing - begins) / 3 if convention.overnight else fixing
    assert_allclose(np.sort(found), bachelier_price(0.0, 0.0, years, vol), rtol=0.015)


@pytest.mark.parametrize(
    ("start", "first", "resets"),
    [(None, True, [0, 0.25, 0.5, 0.75]), ("6M", None, [0.5, 0.75]), ("6M", False, [0.75])],
)
def test_idealised_caps_start_where_asked_and_quoted_ones_as_usual(start, first, resets):
    cap = [(1.0, Strike(0.03, False))]
    wanted, quoted, layout = Deal.read(None, None, None, start, first, None, None).resolve(
        cap, cap, 1.0
    )
    assert sorted(layout.periods.expiry[wanted.holds[0]]) == resets
    assert sorted(layout.periods.expiry[quoted.holds[0]]) == [0.25, 0.5, 0.75]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"discount_curve": None}, "eur-estr curve. Give that as `discount_curve`"),
        ({"date": None}, "Give it as `date`"),
        ({"grid": "svensson"}, "only with `grid` paths"),
        ({"coupons_per_year": 2}, "swaps have 1"),
        ({"convention": "usd-libor-3m"}, "whose swaps they are"),
        ({"convention": None, "maturities": 3}, "`discount_curve` needs a `convention`"),
        ({"convention": None, "stub": "long-back"}, "`stub` needs a `convention`"),
        ({"convention": None, "forward_start": "4M"}, "multiple of 3M"),
        ({"forward_start": "3Y"}, "not after `forward_start`"),
        ({"maturities": "2020-01-15"}, "from 6M to 50Y"),
        ({"notional": -1}, "positive"),
    ],
)
def test_terms_that_cannot_hold_are_refused(options, words):
    with pytest.raises(ej.InputError, match=words):
        price(**options)
