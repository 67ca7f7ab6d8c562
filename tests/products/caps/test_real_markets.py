"""The main job on real histories and real smiles, at full size."""

import numpy as np
import pytest
from markets import DATA, needs_data
from smiles import MARKETS, Smile

import entrojax as ej

pytestmark = needs_data
LIBOR, EUR = "history/usd_libor_swaps_2000-2016.csv", "history/eur_aaa_zero_2004-2024.csv"


@pytest.mark.parametrize(
    ("history", "rates", "date"),
    [
        pytest.param(LIBOR, "par", "2006-06-21", marks=pytest.mark.exhaustive),
        pytest.param(LIBOR, "par", "2008-10-10", marks=pytest.mark.exhaustive),
        pytest.param(LIBOR, "par", "2012-07-25", marks=pytest.mark.exhaustive),
        (EUR, "zero", "2020-03-09"),
        pytest.param(
            "history/usd_sofr_swaps_2018-2025.csv", "par", None, marks=pytest.mark.exhaustive
        ),
        pytest.param(
            "as_published/daily-treasury-rates.csv", "par", None, marks=pytest.mark.exhaustive
        ),
    ],
)
def test_a_history_alone_gives_a_sound_surface(history, rates, date):
    surface = ej.price_caps(DATA / history, rates=rates, date=date)
    prices = surface.prices
    assert surface.repricing_error < 1e-10
    assert surface.effective_scenarios > 80_000
    assert prices["normal_vol"].between(0.002, 0.025).all()
    money = prices[prices["strike_label"] == "atm"]
    assert abs(money["price"] - money["floor_price"]).max() < 1e-9
    by_strike = prices["price"].to_numpy().reshape(10, 5)
    assert (np.diff(by_strike) < 0).all()
    assert (np.diff(by_strike, 2) > 0).all()


@pytest.mark.exhaustive
def test_too_few_scenarios_for_the_curve_are_not_blamed_on_the_quotes():
    quotes = DATA / "caps" / "usd_2025-03-10_atm.csv"
    with pytest.raises(ej.InfeasibleError, match=r"today's curve\. Raise `scenarios`"):
        ej.price_caps(DATA / LIBOR, quotes=quotes, scenarios=100)


@pytest.mark.parametrize("name", MARKETS)
@pytest.mark.exhaustive
def test_given_the_smile_as_well_it_fits_within_half_a_basis_point(name):
    assert abs(Smile(DATA, MARKETS[name]).misses("atm", "smile")).max() < 0.5
