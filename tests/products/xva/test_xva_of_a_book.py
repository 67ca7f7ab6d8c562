"""`price_xva` on a book's trades, against quadrature in Hull and White's model, and reruns."""

import io
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xva_strips
from hull_white import idealised_bermudan
from hull_white_exposure import Lattice, sides
from markets import DATA, needs_data
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import entrojax as ej
from entrojax.cli import _app
from entrojax.contracts import Cap, DigitalCap, Floor, Payoff, Rate, Swap, Swaption
from entrojax.pricing.netting import _adjusting

RATES = np.array([0.03, 0.033, 0.036])
DISCOUNT = ej.market.DiscountCurve.from_zero_rates([1, 5, 10], RATES).discount
LATTICE, QUARTERS, LAG = Lattice(DISCOUNT, 5), np.arange(0.25, 4.9, 0.25), 14 / 365


def table(text):
    return pd.read_csv(io.StringIO(text.replace(" ", "\n")), dtype=str, keep_default_na=False)


def curve(rates=RATES):
    return pd.DataFrame(
        {"tenor": ["1Y", "5Y", "10Y"], "zero_rate": [f"{100 * x:.8f}%" for x in rates]}
    )


def adjust(trades, **options):
    usual = {"curve": curve(), "model": "hull-white", "own_intensity": "50bp"}
    return ej.price_xva(trades=trades, **usual | options)


def exposure(found, times, collateral="none"):
    """Positive and negative, in today's money."""
    rows = found.exposure
    rows = rows[rows["collateral"] == collateral] if "collateral" in rows else rows
    rows = rows.set_index("time").loc[times]
    return rows[["positive", "negative"]].to_numpy() * rows[["discount"]].to_numpy()


def adjustments(found, collateral):
    return found.adjustments.set_index("collateral").loc[collateral, "value"].to_numpy()


EUROPEAN = table("id,type,notional,start,end,strike e,payer_swaption,1,3Y,5Y,3.5%")


@cache
def european():
    return adjust(EUROPEAN, margin_period="2W", scenarios=8000)


def test_a_bought_option_is_worth_its_price_until_expiry_and_then_is_its_swap():
    found, expected = european(), LATTICE.bermudan([3], 5, 0.035, 1)[1]
    assert found.trades["value"][0] == pytest.approx(expected[0, 0], rel=0.01)
    assert_allclose(exposure(found, QUARTERS), expected, atol=0.015 * expected.max())
    assert not exposure(found, QUARTERS[:11])[:, 1].any()
    middles = exposure(found, np.arange(0.125, 5, 0.25))
    chances = -np.diff(np.exp(-0.015 * np.arange(21) / 4))
    assert_allclose(adjustments(found, "none")[:2], chances @ middles * [2 / 3, -1 / 3], rtol=1e-3)


def test_an_option_moves_over_the_margin_period_as_its_formula_does():
    times = np.array([0.625, 1.0, 1.875, 2.625])

    def value(time):
        return LATTICE.swaption(time, 3, 5, 0.035)

    expected = [LATTICE.over_margin_period(value, time, LAG) for time in times]
    assert_allclose(exposure(european(), times, "agreed")[:, 0], expected, rtol=0.07)


CASES = {
    "swap": ([Swap(end=5, strike=0.033)], lambda t: LATTICE.swap(t, t, 5, 0.033)),
    "collar": (
        [Cap(start=0, end=5, strike=0.04), Floor(start=0, end=5, strike=0.025, notional=-1)],
        lambda t: LATTICE.cap(t, 5, 0.04) - LATTICE.cap(t, 5, 0.025, -1),
    ),
    "digital less cap": (
        [
            DigitalCap(start=0, end=5, strike=0.04, payout=0.01),
            Cap(start=0, end=5, strike=0.04, notional=-1),
        ],
        lambda t: 0.01 * LATTICE.digital(t, 5, 0.04) - LATTICE.cap(t, 5, 0.04),
    ),
}


@pytest.mark.exhaustive
@pytest.mark.heavy_arithmetic
@pytest.mark.parametrize("name", CASES)
def test_netted_exposure_matches_quadrature(name):
    trades, value = CASES[name]
    expected = np.array([sides(value(time)) for time in QUARTERS])
    assert_allclose(exposure(adjust(trades), QUARTERS), expected, atol=0.005 * abs(expected).max())


@pytest.mark.exhaustive
@pytest.mark.heavy_arithmetic
@pytest.mark.parametrize("hedge", [0, 1])
def test_a_bermudan_becomes_its_swap_on_the_paths_that_exercise(hedge):
    """With the hedge it is a swap that can be cancelled."""
    option = Swaption(expiry=1, end=5, strike=0.033, payer=False, exercise=1)
    found = exposure(adjust([option, Swap(start=1, end=5, strike=0.033, notional=hedge)]), QUARTERS)
    expected = LATTICE.bermudan([1, 2, 3, 4], 5, 0.033, -1, -hedge)[1]
    assert_allclose(found, expected, atol=0.005 * expected.max())
    if not hedge:
        price = idealised_bermudan(DISCOUNT, 1, 5, 1, 0.033, False)
        assert_allclose(found[:3, 0], price, rtol=0.005)


@pytest.mark.exhaustive
@pytest.mark.heavy_arithmetic
def test_collateral_has_its_limits_and_grows_as_the_root_of_the_margin_period():
    swap, times = [Swap(start=4, end=5, strike=0.033)], np.arange(0.375, 4, 0.125)

    def run(**agreed):
        return adjust(swap, held_spread="10bp", posted_spread="30bp", scenarios=20_000, **agreed)

    full, huge = run(threshold=0), run(threshold="1bn", margin_period="2W")
    assert_allclose(adjustments(full, "agreed"), adjustments(full, "full"), rtol=1e-12)
    assert_allclose(adjustments(huge, "agreed"), adjustments(huge, "none"), rtol=1e-12)

    def value(time):
        return LATTICE.swap(time, 4, 5, 0.033)

    at_two_weeks = sum(LATTICE.over_margin_period(value, time, LAG) for time in times)
    for days in (1, 14, 56):
        found = exposure(run(margin_period=f"{days}D"), times, "agreed")[:, 0].sum()
        assert found == pytest.approx(at_two_weeks * (days / 14) ** 0.5, rel=0.015)


DAYS = pd.bdate_range("2024-01-01", "2025-03-07")
EVERY_TYPE = table(
    "id,type,notional,start,end,strike,exercise,index,payout,lower,upper "
    "c,cap,-60m,2024-11-15,2027-11-15,3%,,,,, f,floor,30m;20m,1Y,3Y,3%,,,,, "
    "d,digital_floor,20m,,2Y,3%,,,1%,, r,range_accrual,10m,2025-01-15,2027-01-15,5%,,,,2%,4.4% "
    "s,receiver_swap,40m,2024-07-17,2028-07-17,3.5%,,,,, m,payer_swap,10m,6M,30M,3%,,CMS2Y,,, "
    "x,cap,50m,6M,2Y,0.1%,,CMS5Y-CMS1Y,,, e,payer_swaption,-30m,18M,54M,atm,,,,, "
    "b,receiver_swaption,50m;40m,1Y,5Y,3.3%,1Y,,,, old,cap,1m,2024-02-15,2024-11-15,3%,,,,,"
)
REAL = {
    "curve": curve(),
    "date": "2025-03-10",
    "convention": "usd-sofr",
    "fixings": pd.DataFrame(
        {"date": DAYS, "rate (%)": 4.4 + 0.3 * np.sin(np.arange(len(DAYS)) / 9)}
    ),
    "quotes": table("maturity,strike,normal_vol 2Y,atm,95bp 5Y,atm,100bp"),
    "model": "history",
    "scenarios": 20_000,
}


@pytest.mark.exhaustive
@pytest.mark.heavy_arithmetic
def test_every_type_on_real_dates_is_worth_what_the_book_says():
    found, book = ej.price_xva(trades=EVERY_TYPE, **REAL), ej.price_book(EVERY_TYPE, **REAL)
    assert_allclose(found.trades["value"], book.prices["price"], rtol=1e-6)
    # Until the first payment, the mean of the netting set is its value today.
    size = abs(book.prices["price"]).sum()
    assert exposure(found, [0]).sum() == pytest.approx(book.total, abs=5e-4 * size)
    assert found.misses["fitted"].all() and abs(found.misses["miss"]).max() < 1e-8


@pytest.mark.exhaustive
@pytest.mark.heavy_arithmetic
def test_options_that_add_up_to_a_swap_leave_little_exposure_beside_it():
    terms = {"end": 4, "strike": 0.033}
    trades = [Swaption(expiry=2, **terms), Swaption(expiry=2, payer=False, notional=-1, **terms)]
    trades += [Cap(start=2, **terms), Floor(start=2, notional=-1, **terms)]
    options, swap = {"model": "history", "scenarios": 50_000}, Swap(start=2, notional=-2, **terms)
    netted, alone = (
        adjustments(adjust(x, **options), "none")[0] for x in ([*trades, swap], [swap])
    )
    assert netted < 0.02 * alone


@pytest.mark.exhaustive
@pytest.mark.heavy_arithmetic
def test_compounded_interest_accrues_as_it_does_when_all_rates_move_together(tmp_path):
    flat = table("expiry,tenor,strike,normal_vol 1Y,1Y,atm,100bp 1Y,5Y,atm,100bp")
    pd.concat([flat, flat.assign(expiry="5Y")]).to_csv(tmp_path / "flat.csv", index=False)
    market = {"curve": curve([0.001] * 3), "quotes": tmp_path / "flat.csv"}
    market |= {"date": "2024-06-03", "convention": "usd-sofr"}
    model = {"kappa": 0, "sigma": 0.01 * 365 / 360}  # So that rates on act/360 move by 100 bp.
    errors = xva_strips.errors(market, "hull-white", (2,), quotes=None, parameters=model)
    assert abs(errors.query("offset == 0")["at any time"]).max() < 0.015


@pytest.mark.exhaustive
@pytest.mark.heavy_arithmetic
@pytest.mark.parametrize(("exercise", "tolerance"), [("", 0.01), ("1Y", 0.04)])
def test_slopes_through_the_calibration_match_reruns(exercise, tolerance):
    """They hold a Bermudan's rule of exercise, which a rerun learns again."""
    trades = table(
        "type,notional,start,end,strike,exercise cap,-50,,3Y,3.5%, payer_swap,100,,4Y,3.3%, "
        f"receiver_swaption,80,1Y,4Y,3.2%,{exercise}"
    )

    def run(rates=RATES, vol=0.0105, **options):
        quotes = f"1Y,3Y,atm,{1e4 * vol}bp 2Y,2Y,atm,100bp 3Y,1Y,atm,98bp"
        quotes = table(f"expiry,tenor,strike,normal_vol {quotes}")
        agreed = {"threshold": 0.5, "minimum_transfer": 0.2, "margin_period": "2W"}
        return adjust(
            trades, curve=curve(rates), quotes=quotes, scenarios=20_000, **agreed, **options
        )

    def numbers(**options):
        found = run(**options)
        return np.append(
            found.trades["value"].sum(), found.adjustments["value"][[0, 1, 2, 8, 9, 10]]
        )

    slopes = run(sensitivities=True).sensitivities.set_index("input")
    bumps = {
        "5Y": lambda h: {"rates": RATES + h * np.eye(3)[1]},
        "swaption_1Y_3Y_atm": lambda h: {"vol": 0.0105 + h},
        "intensity from 0Y": lambda h: {"intensity": 0.01 + h},
    }
    names = ["value", "cva", "dva", "lva", "agreed_cva", "agreed_dva", "agreed_lva"]
    for name, bump in bumps.items():
        rerun = (numbers(**bump(1e-4)) - numbers(**bump(-1e-4))) / 2e-4
        print(name, slopes.loc[name, names].to_numpy(float), rerun)
        size = tolerance * abs(rerun[1:]).max()
        assert_allclose(slopes.loc[name, names].astype(float), rerun, rtol=tolerance, atol=size / 5)


@pytest.mark.exhaustive
@pytest.mark.heavy_arithmetic
def test_std_error_is_the_spread_over_seeds_with_the_regressions_own():
    runs = [adjust(EUROPEAN, margin_period="2W", scenarios=8000, seed=seed) for seed in range(40)]
    values, errors = (
        [x.adjustments[name][[0, 1, 8]] for x in runs] for name in ("value", "std_error")
    )
    assert_allclose(np.std(values, axis=0, ddof=1), np.mean(errors, axis=0), rtol=0.35)


@pytest.mark.exhaustive
def test_paths_that_are_not_kept_are_drawn_again(monkeypatch):
    kept = european()
    monkeypatch.setattr(_adjusting, "_KEPT_NUMBERS", 0)
    again = adjust(EUROPEAN, margin_period="2W", scenarios=8000)
    pd.testing.assert_frame_equal(again.adjustments, kept.adjustments)


@needs_data
@pytest.mark.exhaustive
@pytest.mark.heavy_arithmetic
def test_swaps_match_quantlibs_strips_of_market_swaptions():
    errors = xva_strips.errors(xva_strips.markets(DATA)["EUR 2024-06-03"], "rational", (5,))
    assert abs(errors[["on coupon dates", "at any time"]]).to_numpy().max() < 0.02


def test_the_command_takes_a_books_file(tmp_path):
    EUROPEAN.to_csv(tmp_path / "trades.csv", index=False)
    curve().to_csv(tmp_path / "curve.csv", index=False)
    flags = f"--curve {tmp_path / 'curve.csv'} --model hull-white --own-intensity 50bp"
    flags += f" --margin-period 2W --scenarios 8000 --out {tmp_path / 'out.csv'}"
    done = CliRunner().invoke(_app, f"xva {tmp_path / 'trades.csv'} {flags}")
    assert done.exit_code == 0, done.output
    assert "14 calendar days" in done.output
    assert_allclose(pd.read_csv(tmp_path / "out.csv")["value"], european().adjustments["value"])


LEGS = table("notional,maturity,pay,receive 100,10Y,par,6M")


@pytest.mark.parametrize(
    ("trades", "options", "words"),
    [
        (LEGS, {}, "`model` can be used only with a book's trades"),
        (LEGS, {"model": None, "convention": "usd-sofr"}, "`convention` can be used only"),
        (EUROPEAN, {"driver": "nig", "reweight": False}, "`driver`, `reweight` can be used only"),
        (EUROPEAN, {"curves": curve()}, "two names for one table"),
        (EUROPEAN, {"sticky": "strike"}, "only the `sensitivities`"),
        (EUROPEAN, {"threshold": "5%"}, "is not an amount; write it like 10m"),
        (EUROPEAN, {"margin_period": "10"}, "from 0 to 0.25"),
        (EUROPEAN.assign(start="-3Y", end="-1Y"), {}, "All the trades have expired"),
        ([Payoff(abs, rates={"x": Rate(start=1)}, paid=2)], {}, "a function of your own"),
    ],
)
def test_refusals(trades, options, words):
    with pytest.raises(ej.InputError, match=words):
        adjust(trades, **options)
