"""Hedges and deltas beside bumping, and sampling errors beside seeds."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from swaption_markets import CURVE, SMILE, price, quotes

WAYS = {
    "default": {},
    "ratios": {"changes": "ratios", "shift": "3%", "noise": "1bp"},
    "weights alone": {"rescale": False, "changes": "ratios", "shift": "3%"},
    "longitudinal": {"rescale": False, "longitudinal": True},
    "canonical": {"method": "canonical"},
    "chi-square": {"gamma": 1},
}
BUMP = 1e-8
CELLS = SMILE.iloc[:, :3].to_numpy().tolist()


def slope(priced, column="payer_price"):
    return (priced(BUMP).prices[column] - priced(-BUMP).prices[column]).to_numpy() / (2 * BUMP)


def bumped_curve(size):
    return CURVE.assign(zero_rate=CURVE["zero_rate"] + size * (CURVE["tenor"] == 5))


@cache
def fair_prices():
    return price(quotes=SMILE).quotes["price"].to_numpy()


def priced_quotes(bumps=0.0):
    fair = fair_prices() + bumps
    return quotes(*((*cell, value) for cell, value in zip(CELLS, fair, strict=True)), kind="price")


@pytest.mark.parametrize("options", WAYS.values(), ids=WAYS)
def test_deltas_match_bumping_the_curve(options):
    black = quotes(
        *zip(*zip(*CELLS, strict=True), (0.33, 0.26, 0.25, 0.19), strict=True), kind="black_vol"
    )
    options = options | {"quotes": black, "noise": None}
    cube, moved = (
        price(**options),
        {size: price(curve=bumped_curve(size), **options) for size in (BUMP, -BUMP)},
    )
    for column, deltas in (("payer_price", cube.deltas), ("receiver_price", cube.receiver_deltas)):
        assert 1e4 * deltas["5Y"].to_numpy() == pytest.approx(slope(moved.get, column), abs=2e-4)


@pytest.mark.parametrize("options", WAYS.values(), ids=WAYS)
def test_hedges_match_bumping_the_quotes(options):
    hedges, own = price(quotes=priced_quotes(), **options).hedges, np.arange(15) < 5
    for at, label in ((0, "2.5%"), (1, "3.5%")):
        found = hedges[label] * own + hedges.get(f"1Y_5Y_{label}", 0)
        bumped = slope(
            lambda size, at=at: price(quotes=priced_quotes(size * np.eye(4)[at]), **options)
        )
        assert found.to_numpy() == pytest.approx(bumped, abs=2e-3 if "noise" in options else 2e-5)


@pytest.mark.parametrize("way", ["default", "longitudinal"])
def test_a_hedged_payer_is_flat_in_the_curve_but_for_its_annuities(way):
    given = priced_quotes()
    cube, up = (price(quotes=given, curve=bumped_curve(size), **WAYS[way]) for size in (0, 1e-7))
    rows, smiles = cube.prices, cube.smiles.set_index("expiry")
    growth = up.smiles.set_index("expiry")["annuity"] / smiles["annuity"] - 1
    swap_gain = (up.smiles.set_index("expiry")["forward"] - smiles["forward"]) * smiles["annuity"]
    fair = dict(zip(cube.quotes.index, cube.quotes["price"], strict=True))

    explained = rows["payer_price"] * rows["expiry"].map(growth)
    for name, hedge in cube.hedges.items():
        *smile, instrument = name.split("_")
        expiry = rows["expiry"] * 0 + float(smile[0][:-1]) if smile else rows["expiry"]
        held = expiry.map(lambda years, k=instrument: fair.get(f"{years:g}Y_5Y_{k}", 0))
        gain = expiry.map(swap_gain) if instrument == "swap" else -held * expiry.map(growth)
        explained += hedge * gain
    assert 1e7 * explained.to_numpy() == pytest.approx(1e4 * cube.deltas["5Y"], abs=1e-4)


@pytest.mark.parametrize("way", ["default", "canonical"])
@pytest.mark.exhaustive
def test_sampling_errors_match_the_spread_over_seeds(way):
    job = price(quotes=SMILE, **WAYS[way])._job
    cubes = [replace(job, method=job.method._replace(seed=seed)).price() for seed in range(40)]
    spread = np.std([cube.payer for cube in cubes], axis=0, ddof=1)
    reported = np.sqrt(np.mean([cube.std_error**2 for cube in cubes], axis=0))
    assert reported[0, 2] < 1e-12  # It is quoted.
    assert np.delete(spread / reported, 2) == pytest.approx(1, abs=0.35)
