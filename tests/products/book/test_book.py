"""`price_book` and `entrojax book`, against QuantLib on real dates and against reruns."""

from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from books import DAYS, FIXINGS, TODAY, curve, dates, marks, table, value, with_fixings
from hull_white import KAPPA, SIGMA, bermudan
from markets import DATA, needs_data
from numpy.testing import assert_allclose
from quantlib_markets import RATES, TENORS, Market
from typer.testing import CliRunner

import entrojax as ej
from entrojax.cli import _app
from entrojax.contracts._trades import Cap


@pytest.fixture(autouse=True)
def no_fixings_are_left():
    yield
    ql.IndexManager.instance().clearHistories()


@pytest.mark.heavy_arithmetic
def test_seasoned_and_amortising_term_trades_on_two_curves_agree_with_quantlib():
    ois = Market("eur-estr", TODAY, RATES - 0.004)
    market = with_fixings(Market("eur-euribor-6m", TODAY, discount=ois.curve))
    found = marks(
        "id,type,notional,start,end,strike,exercise "
        "s,receiver_swap,30m;20m;10m,2023-11-15,2029-11-15,3.5%, "
        "c,cap,-30m;-20m;-10m,2023-11-15,2029-11-15,4%, "
        "f,floor,10m,2024-12-20,2026-12-20,4.5%, "
        "e,payer_swaption,10m,2026-04-14,2031-04-16,4%,",
        convention="eur-euribor-6m",
        discount_curve=curve(RATES - 0.004),
        fixings=FIXINGS,
    ).prices.set_index("id")
    steps, span = np.repeat([30e6, 20e6, 10e6], 4), ("2023-11-15", "2029-11-15")
    floating = ql.IborLeg(steps.tolist(), dates(market, *span, "6M"), market.index)
    thirty = ql.Thirty360(ql.Thirty360.BondBasis)
    fixed = ql.FixedRateLeg(dates(market, *span, "1Y"), thirty, steps[::2].tolist(), [0.035])
    assert_allclose(found.price["s"], value(market, fixed) - value(market, floating), rtol=1e-7)
    assert found.std_error["s"] == 0

    def optionlets(leg, strike, kind):
        """A constant spread leaves a caplet's forward price that of one curve."""
        total = 0
        for coupon in map(ql.as_floating_rate_coupon, leg):
            if coupon.date() <= market.today:
                continue
            days = coupon.fixingDate(), coupon.accrualStartDate(), coupon.accrualEndDate()
            fixing, start, end = map(market.curve.timeFromReference, days)
            accrual, sign = coupon.accrualPeriod(), 1 if kind == ql.Option.Call else -1
            paid = max(sign * (coupon.rate() - strike), 0) * accrual
            if fixing > 0:
                width = SIGMA / KAPPA * (np.exp(-KAPPA * start) - np.exp(-KAPPA * end))
                width *= np.sqrt(np.expm1(2 * KAPPA * fixing) / (2 * KAPPA))
                paid = ql.blackFormula(
                    kind, 1 + strike * accrual, 1 + coupon.rate() * accrual, width
                )
            total += coupon.nominal() * paid * market.discount.discount(coupon.date())
        return total

    short = ql.IborLeg([10e6], dates(market, "2024-12-20", "2026-12-20", "6M"), market.index)
    expected = -optionlets(floating, 0.04, ql.Option.Call), optionlets(short, 0.045, ql.Option.Put)
    assert (
        abs(found.price[["c", "f"]] - np.array(expected)) < 3.5 * found.std_error[["c", "f"]]
    ).all()

    span = "2026-04-16", "2031-04-16"
    legs = dates(market, *span, "1Y"), 0.04, thirty, dates(market, *span, "6M"), market.index
    swap = ql.VanillaSwap(ql.Swap.Payer, 10e6, *legs, 0.0, ql.Actual360())
    expected = bermudan(ois.curve, swap, [ql.Date(14, 4, 2026)])
    assert_allclose(found.price["e"], expected, rtol=0.005)


@pytest.mark.exhaustive
@pytest.mark.heavy_arithmetic
def test_a_bermudan_on_real_dates_agrees_with_finite_differences():
    market, span = Market("usd-libor-3m", TODAY), ("2026-04-16", "2033-04-16")
    found = marks(
        "id,type,notional,start,end,strike,exercise "
        "b,receiver_swaption,1,2026-04-14,2033-04-16,3.8%,1Y",
        convention="usd-libor-3m",
    )
    fixed, thirty = dates(market, *span, "6M"), ql.Thirty360(ql.Thirty360.BondBasis)
    legs = fixed, 0.038, thirty, dates(market, *span, "3M"), market.index
    swap = ql.VanillaSwap(ql.Swap.Receiver, 1.0, *legs, 0.0, ql.Actual360())
    notices = [market.index.fixingDate(day) for day in list(fixed)[:-1:2]]
    assert_allclose(found.total, bermudan(market.curve, swap, notices), rtol=0.01)


@pytest.mark.heavy_arithmetic
@pytest.mark.parametrize(
    "name", ["usd-sofr", pytest.param("gbp-sonia", marks=pytest.mark.exhaustive)]
)
def test_a_running_overnight_period_compounds_its_fixings_as_quantlib_does(name):
    market, span = with_fixings(Market(name, TODAY)), ("2024-01-17", "2027-01-17")
    book = marks(
        "id,type,notional,start,end,strike NA,payer_swap,10m,2024-01-17,2027-01-17,4% "
        "cap,cap,10m,2024-01-17,2027-01-17,4% floor,floor,10m,2024-01-17,2027-01-17,4% "
        "running,cap,1,2025-02-03,2025-05-03,4.35% old,cap,5m,2022-01-17,2024-01-17,1%",
        convention=name,
        fixings=FIXINGS,
    )
    found = book.prices.set_index("id").price

    def swap(period):
        terms = ql.Swap.Payer, 10e6, dates(market, *span, period), 0.04, market.index.dayCounter()
        made = ql.OvernightIndexedSwap(*terms, market.index, 0.0, market.lag)
        return value(market, made.leg(1)) - value(market, made.leg(0))

    assert_allclose(
        [found["NA"], found["cap"] - found["floor"]], [swap("1Y"), swap("3M")], atol=0.05
    )
    assert found["old"] == 0 and "Expired, and so worth zero: old" in " ".join(book.notes)

    # What is left of the period moves as the mean of a Brownian motion does.
    (coupon,) = map(
        ql.as_floating_rate_coupon,
        market.leg(dates(market, "2025-02-03", "2025-05-03", "3M"), True),
    )
    left = market.curve.timeFromReference(coupon.accrualEndDate())
    width = SIGMA * left * np.sqrt((left - 3 / 365) / 3)
    accrual, bond = coupon.accrualPeriod(), market.curve.discount(coupon.date())
    expected = bond * ql.blackFormula(
        ql.Option.Call, 1 + 0.0435 * accrual, 1 + coupon.rate() * accrual, width
    )
    assert_allclose(found["running"], expected, rtol=0.03)


@pytest.mark.exhaustive
def test_past_days_and_past_swap_rates_come_from_the_fixings():
    days = pd.bdate_range("2025-01-01", "2025-03-07")
    fixings = pd.DataFrame({"date": days, "rate": np.where(days < "2025-02-10", "4%", "6%")})
    fixings = fixings.assign(CMS10Y="4.5%", CMS2Y="4%")
    found = marks(
        "id,type,notional,start,end,strike,index,lower,payout "
        "spread,cap,1,2025-01-10,2025-04-10,0.1%,CMS10Y-CMS2Y,, "
        "range,range_accrual,1,2025-01-10,2025-04-10,,,5.5%,2% "
        "swap,payer_swap,1,2025-01-10,2025-04-10,3%,,,",
        fixings=fixings,
        scenarios=1000,
    ).prices.price
    bond = 1 / (1 + RATES[0] / 12)
    # Two thirds of the period are gone, and 28 of those 59 days were in range.
    assert_allclose(found, np.array([0.004, 0.02 * 2 / 3 * 28 / 59, 0.01]) / 4 * bond, rtol=1e-6)


@pytest.mark.parametrize(
    ("row", "options", "words"),
    [
        ("cap,1m,2024-11-15,2026-11-15,4%,", {}, "floating rate on 2025-02-14. Give past rates"),
        ("cap,1m,2024-11-15,2026-11-15,4%,CMS2Y", {"fixings": FIXINGS}, "CMS2Y on 2025-02-14. Add"),
        (
            "payer_swap,1m,2024-11-15,2026-11-15,4%,",
            {"fixings": FIXINGS.drop(index=520), "convention": "usd-sofr"},
            f"floating rate on {DAYS[520].date()}. Add it",
        ),
        ("cap,1m,1Y,11Y,4%,", {}, "11.00 years, but the curve ends at 10Y"),
        ("cap,1m,1Y,3Y,4%,CMS10Y", {}, "12.75 years, but the curve ends at 10Y"),
        ("cap,1m,2024-11-15,2026-11-15,atm,", {}, "has begun, so atm is not its strike"),
        ("cap,1m,2027-11-15,1Y,4%,", {}, "no later than its start"),
        ("cap,1m,1Y,2030-11-15,4%,", {"date": None}, "need today's date"),
        ("cap,3m;2m;1m,1Y,2Y,4%,", {}, "The notional has 3 steps"),
    ],
)
def test_a_fault_names_the_row(row, options, words):
    with pytest.raises(ej.InputError, match=f"trade 'x'.*{words}"):
        marks(f"id,type,notional,start,end,strike,index x,{row}", **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"model": "sabr"}, "choose one of history"),
        ({"parameters": "rho=1"}, "has rho, but this `model` takes kappa, sigma"),
        ({"parameters": "sigma=1"}, "sigma like 0.01"),
        ({"parameters": "kappa=-1"}, "kappa is negative"),
        ({"model": "libor", "curve": curve(RATES - 0.05)}, "Lognormal rates are positive"),
        ({"model": ["libor", "libor"]}, "each of them once"),
        ({"model": ["libor", "rational"], "parameters": "vol=0.2"}, "Write it like libor.vol"),
        ({"model": ["libor", "history"], "parameters": "kappa=1"}, "which no `model` takes"),
        ({"excess": 0.1}, "Ask for them with `model_risk`"),
        ({"excess": -1, "model_risk": True}, "must be above zero"),
        ({"risk": "all"}, "`risk` is 'all'"),
        ({"quotes": table("maturity,strike,price 2Y,1%,0.001")}, "below its intrinsic.*2Y 1% cap"),
    ],
)
def test_a_bad_option_is_named(options, words):
    with pytest.raises(ej.InputError, match=words):
        marks("id,type,notional,end,strike x,cap,1m,2Y,4%", **options)


STEP = 0.25
BOOK = (
    "id,type,notional,start,end,strike,exercise,payout cap,cap,1m,,3Y,3.9%,, "
    "digital,digital_floor,1m,1Y,3Y,3.5%,,1% bermudan,receiver_swaption,-1m,1Y,3Y,3.6%,6M, "
    "swap,receiver_swap,1m,,2Y,4%,,"
)


@cache
def small(rates=(0,) * 10, vols=(0, 0, 0), **options):
    """The bumps are in bp."""
    first, second, third = (f"{vol}bp" for vol in np.add([85, 100, 98], vols))
    quotes = [
        table(f"maturity,strike,normal_vol 1Y,atm,{first} 3Y,atm,{second}"),
        table(f"expiry,tenor,strike,normal_vol 1Y,2Y,atm+25bp,{third}"),
    ]
    own = curve(RATES + 1e-4 * np.array(rates))
    return marks(BOOK, curve=own, quotes=quotes, **{"model": "history"} | options)


def bumped(name, unit, **options):
    """Per bp. A whole one would carry scenarios right across a digital's step."""
    up, down = (
        small(**{name: tuple(side * unit)}, **options).prices.price for side in (STEP, -STEP)
    )
    return (up - down).to_numpy() / (2 * STEP)


def assert_matches_reruns(risk, **options):
    """Of the last rows of `risk`."""
    deltas, vegas = (risk.filter(regex=f"^{name}_").to_numpy() for name in ("delta", "vega"))
    shifts = [("rates", deltas, unit) for unit in (np.ones(10), np.eye(10)[5], np.eye(10)[6])]
    for name, slopes, unit in [*shifts, *(("vols", vegas, unit) for unit in np.eye(3))]:
        moved = bumped(name, unit, **options)
        size = abs(slopes).sum(axis=1)
        assert (
            abs(slopes @ unit - np.append(moved, moved.sum())[-len(risk) :]) <= 0.03 * size + 1e-6
        ).all()


@pytest.mark.heavy_arithmetic
def test_the_totals_deltas_and_vegas_match_reruns():
    assert_matches_reruns(small(risk="total").risk)


@pytest.mark.exhaustive
@pytest.mark.heavy_arithmetic
@pytest.mark.parametrize(
    "options", [{}, {"noise": "30bp", "gamma": 1}, {"model": "libor"}, {"model": "rational"}]
)
def test_each_trades_deltas_and_vegas_match_reruns(options):
    risk = small(risk=True, **options).risk
    assert list(risk.id) == ["cap", "digital", "bermudan", "swap", "total"]
    assert_matches_reruns(risk, **options)


@pytest.mark.exhaustive
@pytest.mark.heavy_arithmetic
def test_sticky_strikes_are_those_of_a_rerun_on_stated_strikes():
    found = small(risk="total", sticky="strike")
    rows = [f"{100 * x.strike:.10f}%,{1e4 * x.normal_vol:.8f}bp" for x in found.quotes.itertuples()]
    quotes = [
        table(f"maturity,strike,normal_vol 1Y,{rows[0]} 3Y,{rows[1]}"),
        table(f"expiry,tenor,strike,normal_vol 1Y,2Y,{rows[2]}"),
    ]
    up, down = (
        marks(BOOK, curve=curve(RATES + x), quotes=quotes, model="history") for x in (1e-4, -1e-4)
    )
    assert_allclose(
        found.risk.filter(regex="^delta").sum(axis=1), (up.total - down.total) / 2, rtol=0.01
    )


@pytest.mark.heavy_arithmetic
def test_buckets_and_hedges_add_up_to_the_vegas():
    book = small(risk="total")
    first, second, third = book.risk.filter(regex="^vega_").iloc[0]
    expected = {"cap_0-1Y": first, "cap_1Y+": second, "swaption_0-1Y_1Y+": third}
    assert book.vegas("1Y").iloc[0, 1:].to_dict() == {f"vega_{k}": x for k, x in expected.items()}
    hedge = book.hedge("20%", "1Y").iloc[0]
    assert hedge.risk_left <= 0.2001 * hedge.risk and hedge.gross < hedge.exact_gross
    unit = [small(vols=(*x,)).quotes.price - small(vols=(*-x,)).quotes.price for x in np.eye(3)]
    sold = hedge.filter(regex="^hedge_").to_numpy(float) * np.diag(unit) / 2
    left = hedge.filter(regex="^left_").to_numpy(float)
    assert_allclose(sold + left, [first, second, third], rtol=1e-4)
    with pytest.raises(ej.InputError, match="Ask for them with `risk`"):
        small(vols=(1, 0, 0)).hedge()


@pytest.mark.exhaustive
@pytest.mark.heavy_arithmetic
@pytest.mark.parametrize("sticky", ["moneyness", "strike"])
def test_greeks_match_the_risk_and_reruns(sticky):
    book = small(risk=True, greeks=True, sticky=sticky)
    for name in ("delta", "vega"):
        summed = book.risk.filter(regex=f"^{name}_").sum(axis=1)
        assert_allclose(book.greeks[name], summed, rtol=0.02, atol=0.3)
    if sticky == "moneyness":
        up, down = (small(rates=(x,) * 10).prices.price for x in (10, -10))
        bends = (up + down - 2 * book.prices.price) / 100
        assert_allclose(book.greeks.gamma[:-1], bends, rtol=0.1)


@pytest.mark.exhaustive
@pytest.mark.heavy_arithmetic
def test_other_models_stand_beside_the_first_as_they_price_alone():
    both = small(model=("history", "hull-white"), parameters="kappa=0.1")
    alone = small(model="hull-white", parameters="kappa=0.1")
    assert_allclose(both.prices.price, small().prices.price, rtol=1e-12)
    assert_allclose(both.prices["price_hull-white"], alone.prices.price, rtol=1e-12)
    assert both.totals["price_hull-white"] == alone.total != both.total


def test_contracts_may_stand_for_the_table_and_the_measure_prices_more():
    found = ej.price_book({"mine": Cap(end=2, strike=0.06)}, model="hull-white", scenarios=1000)
    assert list(found.prices.id) == ["mine"] and "model's and not" in found.diagnosis["Quotes"]
    assert_allclose(found.measure.price(Cap(end=2, strike=0.06)), found.total, rtol=1e-9)
    for use in (lambda x: x.price(Cap(end=2, strike=0.06)), lambda x: x.free_gain()):
        with jax.enable_x64(False), pytest.raises(ej.InputError, match=r"enable_x64\(\)"):
            use(found.measure)


@pytest.mark.exhaustive
def test_the_command_writes_its_risk_and_its_plot(tmp_path):
    files = {name: tmp_path / f"{name}.{kind}" for name, kind in (("risk", "csv"), ("plot", "png"))}
    flags = [word for name, path in files.items() for word in (f"--{name}", str(path))]
    done = CliRunner().invoke(_app, ["book", "--scenarios", "2000", "--risk-by", "total", *flags])
    assert done.exit_code == 0 and "4 of 4 steps" in done.output and "made-up trades" in done.output
    assert list(pd.read_csv(files["risk"]).id) == ["total"] and files["plot"].stat().st_size > 10**4


@pytest.mark.heavy_arithmetic
def test_the_figure_shows_every_quote_and_input():
    from entrojax.products.book._plot import book_figure

    fit, deltas, vegas = book_figure(small(risk="total")).axes
    assert_allclose(fit.lines[0].get_ydata(), [85, 100, 98])
    assert (len(deltas.patches), len(vegas.patches)) == (len(TENORS), 3)


@pytest.mark.exhaustive
@needs_data
@pytest.mark.heavy_arithmetic
def test_real_caps_and_swaptions_reprice_together_with_most_scenarios_effective():
    smiles = pd.read_csv(DATA / "swaptions/usd_2025-03-10_smiles.csv")
    found = ej.price_book(
        table("id,type,notional,end,strike x,cap,1,5Y,atm"),
        history=DATA / "history/usd_sofr_swaps_2018-2025.csv",
        curve=DATA / "caps/usd_2025-03-10_curve.csv",
        quotes=[DATA / "caps/usd_2025-03-10_atm.csv", smiles[smiles.strike == "atm"]],
        date=TODAY,
        scenarios=20_000,
    )
    assert_allclose(found.quotes.fitted_price, found.quotes.price, rtol=1e-8)
    assert len(found.quotes) == 15 and found.measure.fit.effective_scenarios > 0.8 * 20_000
    assert_allclose(found.total, found.quotes.price[4], rtol=1e-5)
