"""Made-up swaption quotes, as the pricer reads them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from market_files import written
from markets import DATA, needs_data
from numpy.testing import assert_allclose

import entrojax as ej
from entrojax.io.markets._contents import choose_tables
from entrojax.io.markets._vol_quotes import only_quote_date, read_swaption_quotes
from entrojax.market._strip import QuoteKind

LONG = "expiry,tenor,strike,normal_vol"
DATED = f"date,{LONG}|2024-01-12,5Y,10Y,atm,80bp|2024-01-15,5Y,10Y,atm,90bp"
PRICES = "Expiry,2Y,10Y|1Y,60,280|5Y,120,560"
RESULT = (
    "expiry,tenor,strike,strike_label,forward,annuity,payer_price,receiver_price,std_error,"
    "normal_vol,black_vol,shifted_vol,shift,market_normal_vol,hedge_5Y_10Y_atm,delta_5Y"
    "|0.08333333333333333,10.0,0.03,atm,0.03,8.5,0.008,0.008,1e-5,0.0081,0.27,0.13,0.03,0.007,1,0"
    "|5.0,10.0,-0.01,atm-400bp,0.03,7.5,0.3,0.001,1e-5,0.0092,,0.25,0.03,,0.2,0"
    "|5.0,10.0,0.2,20%,0.03,7.5,0,1.2,0,,,,0.03,,0,0"
)


def tables_of(sources, **reading):
    return choose_tables(sources, "quotes", "swaption_quotes", reading)


@pytest.fixture
def read(tmp_path):
    def read(*texts, date=None, **reading):
        tables = tables_of(written(tmp_path, *texts), **reading)
        return read_swaption_quotes(tables, date and np.datetime64(date))

    return read


def values(quotes):
    return {quote.name: pytest.approx(quote.value) for quote in quotes}


@pytest.mark.parametrize(
    "text",
    [
        "Normal vols|Expiry,2Y,10Y|1W,80,90|18M,85,95",
        "Normal vols|Expiry \\ Tenor,2Yr,10Yr|1Wk,80,90|18Mo,85,95",
        "Normal vols|Tenor,2Y,10Y|1W,80,90|1Y6M,85,95",
        "Normal vols|,2,10|7D,80,90|1.5,85,95",
        "Normal vols|Swap tenor,1W,18M|2Y,80,85|10Y,90,95",
        "Normal vols|Tenor,1W,18M|2Y,80,85|10Y,90,95",
        "Normal vols|,1W,18M|2Y,80,85|10Y,90,95",
        "Option tenor,Swap tenor,ATM vol (bp)|1W,2,80|1W,10,90|18M,2,85|18M,10,95",
        "expiry,tenor,type,normal_vol|1W,2,payer,80bp|1W,10,receiver,90bp|18M,2,straddle,85bp"
        "|18M,10,payer,95bp",
    ],
    ids=lambda text: text[:36],
)
def test_one_matrix_at_the_money_in_many_layouts(read, text):
    quotes = sorted(read(text))
    assert values(quotes) == {
        "1W 2Y atm": 0.008,
        "1W 10Y atm": 0.009,
        "18M 2Y atm": 0.0085,
        "18M 10Y atm": 0.0095,
    }
    assert_allclose(
        [quote[:2] for quote in quotes], [(e, t) for e in (7 / 365, 1.5) for t in (2, 10)]
    )
    assert {quote.kind for quote in quotes} == {QuoteKind.NORMAL_VOL}


def test_the_corner_says_which_way_up_a_matrix_of_whole_years_is(read):
    body = ",2Y,10Y|5Y,80bp,90bp|20Y,85bp,95bp"
    for corner in ("Expiry", "Option \\ Swap", ""):
        assert values(read(corner + body))["5Y 10Y atm"] == 0.009
    for corner in ("Swap tenor", "Tenor / Expiry", "Underlying"):
        assert values(read(corner + body))["10Y 5Y atm"] == 0.009


def test_mixed_kinds_keep_their_strikes_shifts_and_places(read):
    first, second, third = read(
        "expiry,tenor,strike,payer_price,normal_vol,black_vol,shift"
        "|5Y,10Y,atm,0.05,,,|0.083,10Y,ATM-50bp,,85bp,,|5Y,10Y,-0.5%,,,20%,3%"
    )
    assert (first.name, first.kind, first.value) == ("5Y 10Y atm", QuoteKind.PRICE, 0.05)
    assert (second.expiry, second.strike, second.value) == (1 / 12, (-0.005, True), 0.0085)
    assert (third.name, third.kind, third.shift) == ("5Y 10Y -0.5%", QuoteKind.BLACK_VOL, 0.03)
    assert third.place.endswith("line 4")


def test_only_the_quotes_of_the_date(read, tmp_path):
    spoilt = DATED.replace("80bp", "oops")
    assert values(read(spoilt, date="2024-01-15")) == {"5Y 10Y atm": 0.009}
    with pytest.raises(ej.InputError, match="no quotes for 2024-01-16; they run from 2024-01-12"):
        read(DATED, date="2024-01-16")
    one, undated = DATED.rpartition("|")[0], f"{LONG}|1Y,1Y,atm,80bp"
    assert only_quote_date(tables_of(written(tmp_path, undated, one))) == np.datetime64(
        "2024-01-12"
    )
    for texts in ([], [undated], [DATED], [one, one.replace("-12", "-15")]):
        assert only_quote_date(tables_of(written(tmp_path, *texts))) is None


def test_a_repeat_counts_once_or_needs_a_choice(read):
    text = f"{LONG}|5Y,10Y,atm,80bp|10Y,5Y,atm,70bp"
    assert len(read(text, f"{LONG}|60M,10,ATM,0.008")) == 2
    other = f"{LONG}|60M,10,ATM,90bp"
    with pytest.raises(ej.InputError, match=r"5Y 10Y atm swaption.*0.dat, line 2.*1.dat, line 2"):
        read(text, other)
    for keep, vol in (("first", 0.008), ("last", 0.009)):
        assert values(read(text, other, duplicates=keep))["5Y 10Y atm"] == vol


def test_prices_of_payers(read):
    assert values(read("Payer premiums in bp|" + PRICES))["5Y 10Y atm"] == 0.056
    both = "expiry,tenor,strike,type,price|5Y,10Y,3%,payer,0.05|5Y,10Y,3%,receiver,0.04"
    assert values(read(both, series="payer")) == {"5Y 10Y 3%": 0.05}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Receiver premiums in bp|" + PRICES, "says 'receiver premiums in bp'"),
        ("Swaption premiums in bp|" + PRICES + "|Note: ATM straddles", "'straddles'"),
        ("Payer forward premiums in bp|" + PRICES, "'forward premiums'"),
        ("expiry,tenor,strike,receiver_price|5Y,10Y,3%,0.04", "column 4.*'receiver'"),
        ("expiry,tenor,price,Straddle|5Y,10Y,0.04,0.08", "column 4.*'straddle'"),
        ("expiry,tenor,Receiver,price|5Y,10Y,TRUE,0.04", "'receiver'"),
        ("expiry,tenor,payer,price|5Y,10Y,TRUE,0.04|5Y,5Y,FALSE,0.04", "line 3, column 'payer'"),
        ("expiry,tenor,side,price|5Y,10Y,Pay,0.04|5Y,5Y,Rec,0.02", "line 3, column 'side'"),
        ("expiry,tenor,P/R,price|5Y,10Y,P,0.04|5Y,5Y,R,0.02", "line 3, column 'P/R'"),
        ("expiry,tenor,quote_type,value|5Y,10Y,straddle premium,4%", "line 2, column 'quote_type'"),
    ],
    ids=lambda value: value[:28],
)
def test_other_prices_are_never_read_as_payers(read, tmp_path, text, words):
    for reader in (read, lambda text: ej.read_market(written(tmp_path, text))):
        with pytest.raises(ej.InputError, match=words) as refusal:
            reader(text)
        assert "must be of payer swaptions" in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (DATED, "several dates. Pick one with `date`"),
        (f"{LONG}|5Y,10Y,atm,80bp|5Y,1Q,atm,80bp", "line 3, column 'tenor'"),
        (f"{LONG}|0,10Y,atm,80bp", "line 2, column 'expiry'"),
        (f"{LONG}|5Y,10Y,atm,-80bp", "line 2, column 'normal_vol'.*above zero"),
        (f"{LONG}|5Y,10Y,atm,", "only blank quotes"),
        (f"{LONG}|1Y,12,atm,80bp|1Y,24,atm,80bp|1Y,60,atm,80bp", "months or years"),
        ("maturity,strike,normal_vol|5Y,atm,80bp", "seems to hold cap quotes.*expiry and tenor"),
        ("Swaptions|expiry,strike,normal_vol|5Y,atm,80bp", "need the columns expiry and tenor"),
        ("Tenor,2Y,10Y|5Y,80bp,90bp|20Y,85bp,95bp", "the options' or the swaps'"),
        ("expiry,tenor,point,normal_vol|5Y,10Y,ATM+50bp,80bp", "strikes in column 'point'"),
        ("Normal|expiry,tenor,-100bp,ATM,+100bp|5Y,10Y,6,80,9", "column 'ATM'.*spreads over it"),
    ],
    ids=lambda value: value[-28:],
)
def test_bad_quotes_are_refused_by_place(read, text, words):
    with pytest.raises(ej.InputError, match=words):
        read(text)


def test_a_result_loads_by_its_own_volatility_and_never_as_caps(read, tmp_path):
    assert values(read(RESULT)) == {"1M 10Y atm": 0.0081, "5Y 10Y atm-400bp": 0.0092}
    assert ej.read_market(written(tmp_path, RESULT)).kind == "swaption_quotes"
    for text in (RESULT, RESULT.replace("tenor", "length")):
        with pytest.raises(ej.InputError, match="holds swaption quotes"):
            ej.price_caps(quotes=written(tmp_path, text))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.dictionaries(
        st.tuples(
            st.sampled_from(["1W", "1M", "9M", "18M", "2Y", "20Y"]),
            st.sampled_from(["6M", "1Y", "10Y", "30Y"]),
            st.sampled_from(["atm", "atm-25bp", "atm+200bp", "-0.5%", "3%"]),
        ),
        st.floats(0.003, 0.02),
        min_size=1,
    )
)
def test_any_cube_reads_the_same_from_the_frame_of_read_market(cube):
    frame = pd.DataFrame([(*terms, vol) for terms, vol in cube.items()], columns=LONG.split(","))
    for source in (frame, ej.read_market(frame).frame):
        found = values(read_swaption_quotes(tables_of(source), None))
        assert found == {" ".join(terms): vol for terms, vol in cube.items()}


@needs_data
@pytest.mark.parametrize("name", ["eur_2024-06-03_cube.csv", "usd_2025-03-10_smiles.csv"])
def test_real_cubes(name):
    quotes = read_swaption_quotes(tables_of(DATA / "swaptions" / name), None)
    rows = pd.read_csv(DATA / "swaptions" / name).to_numpy()
    assert values(quotes) == {
        " ".join(terms): float(vol.rstrip("%bp")) / (100 if "%" in vol else 1e4)
        for *terms, vol in rows
    }
