"""Densities read from cap prices, against worlds where they are known."""

import numpy as np
import pandas as pd
import pytest
from markets import DATA, needs_data
from scipy.optimize import brentq
from scipy.special import ndtr
from scipy.stats import lognorm, norm
from threadpoolctl import threadpool_limits

import entrojax as ej
from entrojax.products.caps.premium._market_density import market_densities

EXPIRY = 0.25 * np.arange(1, 20)
FORWARD = 0.045 - 0.015 * np.exp(-EXPIRY / 3)
DISCOUNTS = np.cumprod(1 / (1 + 0.25 * np.r_[0.03, FORWARD]))
HUMP = 0.7 + 0.9 * EXPIRY * np.exp(-EXPIRY / 1.5)
MATURITY = np.repeat(np.arange(1.0, 6), 10)
FIXED = np.tile([1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 7.5], 5) / 100
MOVING = FIXED * np.repeat([0.9, 1, 1.1, 1.2, 1.3], 10)
WANTED = np.array([1, 2, 2.5, 3, 4, 5])
RESETS = (4 * WANTED).astype(int) - 2
RATES = np.tile(np.linspace(0, 0.11, 221), (len(WANTED), 1))


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    """Idle BLAS threads spin, and slow the other test processes."""
    with threadpool_limits(1):
        yield


def normal(vol, forward=FORWARD, expiry=EXPIRY):
    """A world is its caplets' undiscounted prices at a strike, and their densities at a rate."""
    width = vol * np.sqrt(expiry)

    def price(strike):
        score = (forward - strike) / width
        return width * (score * ndtr(score) + np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi))

    return price, lambda rate: norm.pdf(rate, forward, width)


def lognormal(vol, forward=FORWARD, expiry=EXPIRY):
    width = vol * np.sqrt(expiry)

    def price(strike):
        score = np.log(forward / strike) / width + width / 2
        return forward * ndtr(score) - strike * ndtr(score - width)

    return price, lambda rate: lognorm.pdf(rate, width, scale=forward * np.exp(-(width**2) / 2))


def crash():
    """Skewed down with a fat tail, which is no shape that the estimator starts from."""
    fall = 0.002 * np.sqrt(EXPIRY)
    calm, wild = normal(0.007, FORWARD + fall), normal(0.015, FORWARD - 3 * fall)
    return [lambda x, a=a, b=b: 0.75 * a(x) + 0.25 * b(x) for a, b in zip(calm, wild, strict=True)]


def flat_vol(price, annuity, strike, **terms):
    return brentq(lambda vol: annuity @ (normal(vol, **terms)[0](strike) - price), 1e-4, 0.1)


def quoted_vols(world, strikes):
    annuities = DISCOUNTS[1:] * (MATURITY[:, None] > EXPIRY)
    pairs = zip(annuities, strikes, strict=True)
    return np.array([flat_vol(world[0](strike), annuity, strike) for annuity, strike in pairs])


@pytest.mark.parametrize(
    ("world", "strikes", "tolerance"),
    [
        (normal(0.009), FIXED, 0.002),
        (normal(0.009 * HUMP), MOVING, 0.05),
        (lognormal(0.3 * HUMP), MOVING, 0.05),
        (crash(), FIXED, 0.02),
    ],
    ids=["normal", "normal hump", "lognormal hump", "crash"],
)
def test_known_densities_are_recovered_between_the_strikes(world, strikes, tolerance):
    vols = quoted_vols(world, strikes)
    found = market_densities(DISCOUNTS, MATURITY, strikes, vols, WANTED, RATES)
    exact = world[1](RATES[0, :, None]).T[RESETS]
    quoted = strikes.reshape(5, -1)[np.ceil(WANTED).astype(int) - 1]
    assert (np.isfinite(found) == ((quoted[:, :1] <= RATES) & (quoted[:, -1:] >= RATES))).all()
    assert np.nanmin(found) >= 0
    assert (np.nanmax(abs(found - exact), axis=1) / exact.max(axis=1)).max() < tolerance


def test_a_maturity_without_a_smile_has_no_density():
    strikes = np.where(MATURITY == 3, 0.035, FIXED)
    vols, wanted = np.full(len(strikes), 0.009), np.array([2, 2.25, 3, 3.25, 5, 5.25])
    found = market_densities(DISCOUNTS, MATURITY, strikes, vols, wanted, RATES)
    assert np.isfinite(found).any(axis=1).tolist() == [True, False, False, True, True, False]
    for some in (np.s_[4::10], np.s_[:0]):
        found = market_densities(DISCOUNTS, MATURITY[some], FIXED[some], vols[some], WANTED, RATES)
        assert np.isnan(found).all()


def test_an_arbitrage_is_named_and_gives_no_density():
    vols = np.where((MATURITY == 5) & (FIXED == 0.035), 0.011, 0.009)
    with pytest.warns(UserWarning, match=r"5-year cap struck at 3\.500%"):
        found = market_densities(DISCOUNTS, MATURITY, FIXED, vols, WANTED, RATES)
    assert np.isnan(found).all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"strike": 100 * FIXED}, "decimals"),
        ({"normal_vol": np.nan * FIXED}, "not usable"),
        ({"discounts": DISCOUNTS[:-1]}, "outlasts"),
        ({"discounts": -DISCOUNTS}, "positive"),
        ({"wanted": WANTED + 0.1}, "whole number"),
        ({"rates": RATES[0]}, "must be"),
    ],
)
def test_bad_input_is_refused(change, words):
    good = {"discounts": DISCOUNTS, "maturity": MATURITY, "strike": FIXED, "wanted": WANTED}
    with pytest.raises(ej.InputError, match=words):
        market_densities(**good | {"normal_vol": 0 * FIXED + 0.009, "rates": RATES} | change)


@needs_data
@pytest.mark.parametrize(("name", "shift"), [("usd_2025-03-10", 0), ("eur_2024-11-18", 0.03)])
def test_real_smiles_give_one_peak_and_most_of_the_mass(name, shift):
    discounts = pd.read_csv(DATA / "caps" / f"{name}_curve.csv")["discount"].to_numpy()[:40]
    quotes = pd.read_csv(DATA / "caps" / f"{name}_smile.csv").iloc[:, :3]
    maturity, strike, black = np.char.rstrip(quotes.to_numpy(str), "Y%").astype(float).T
    strike, expiry = strike / 100, 0.25 * np.arange(1, 40)
    terms = {"forward": 4 * (discounts[:-1] / discounts[1:] - 1) + shift, "expiry": expiry}
    vols = [
        flat_vol(lognormal(vol, **terms)[0](at), discounts[1:] * (expiry < years), at, **terms)
        for years, at, vol in zip(maturity, strike + shift, black / 100, strict=True)
    ]
    rates, step = np.linspace([strike.min()] * 10, strike.max(), 200, axis=1, retstep=True)
    found = market_densities(discounts, maturity, strike, vols, np.arange(1, 11), rates)
    mass = np.trapezoid(found, dx=step[0])
    assert ((mass > 0.85) & (mass < 1.0001)).all()
    peaks = (np.diff(np.sign(np.diff(found))) < 0) & (found[:, 1:-1] > 1)
    assert (peaks.sum(axis=1) == 1).all()
