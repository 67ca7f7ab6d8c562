"""Trees beside the published one, closed forms, and sums over all their paths."""

from functools import cache, partial

import jax
import numpy as np
import pandas as pd
import pytest
from markets import DATA, needs_data
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import entrojax as ej
from entrojax.cli import _app
from entrojax.models import black_derman_toy_tree, ho_lee_tree, maxent_tree

# The last row of the paper's Table 11, and that table's last column.
PAPER = [1, 0.996895, 0.993705, 0.990418, 0.987031, 0.981594, 0.975997, 0.964628, 0.952945]
PAPER = np.array([*PAPER, 0.940941, 0.928605, 0.916681])
TABLE_11 = [4574, 50136, 249795, 746632, 1487448, 2073647, 2064074, 1466896, 729454, 241752]
TABLE_11 = np.array([*TABLE_11, 48062, 4343]) / 1e7
TREES = {
    "maxent": partial(maxent_tree, gamma=2.5),
    "Ho-Lee": partial(ho_lee_tree, vol=0.01),
    "BDT": partial(black_derman_toy_tree, vol=0.3),
}
every_tree = pytest.mark.parametrize("grow", TREES.values(), ids=TREES)


def test_the_maximum_entropy_tree_is_table_11():
    assert_allclose(maxent_tree(PAPER, gamma=1.5).state_prices[11], TABLE_11, atol=5e-7)


@pytest.mark.parametrize(
    ("gamma", "deviation"), [(1.5, 0.00752), (2.5, 0.01790), (3.5, 0.02586), (5, 0.03570)]
)
def test_the_swaps_values_are_table_4s(gamma, deviation):
    tree = maxent_tree(PAPER, gamma=gamma)
    values = np.asarray(tree.swap_values(5))
    assert float(tree.swap_rate(0, 5)) / 2 == pytest.approx(0.0073507, abs=2e-7)
    assert (len(values), values.mean()) == pytest.approx((512, 0), abs=1e-12)
    assert values.std() == pytest.approx(deviation, rel=0.015)


@needs_data
def test_the_authors_whole_tree():
    prices = pd.read_csv(DATA / "bonds" / "published_zero_prices.csv")["zcb_maxent"].to_numpy()
    nodes = pd.read_csv(DATA / "bonds" / "published_maxent_tree.csv")
    ours = np.asarray(maxent_tree(prices, gamma=1.5).state_prices)
    assert_allclose(ours[nodes["t"], nodes["t"] - nodes["state"]], nodes["state_price"], atol=1e-8)


@every_tree
def test_random_curves_reprice_and_rates_rise_with_the_state(grow):
    for forwards in np.random.default_rng(0).uniform(1e-4, 0.15, (20, 11)):
        discounts = np.append(1, np.exp(-forwards / 2).cumprod())
        tree = jax.device_get(grow(discounts))
        assert_allclose(tree.discounts, discounts, atol=1e-12, rtol=0)
        assert (np.diff(tree.rates[-1]) > 0).all()


@every_tree
def test_backward_induction_is_a_search_of_every_path(grow):
    tree, strike = grow(PAPER), 0.02
    own = np.asarray(tree.step_discounts)

    @cache
    def bond(step, state, end):
        later = step < end and bond(step + 1, state, end) + bond(step + 1, state + 1, end)
        return own[step, state] * later / 2 if step < end else 1

    def swap(step, state, end):
        return (
            1
            - bond(step, state, end)
            - strike * sum(bond(step, state, paid) for paid in range(step + 2, end + 1, 2))
        )

    def option(step, state, dates, end, sign):
        if step > dates[-1]:
            return 0
        held = sum(option(step + 1, state + up, dates, end, sign) for up in (0, 1))
        return max(own[step, state] * held / 2, sign * swap(step, state, end) * (step in dates))

    sides = np.array([True, False])
    for bermudan, dates in ((False, [3]), (True, [3, 5, 7, 9])):
        ours = tree.swaption(1.5, 4, strike, sides, bermudan=bermudan, period=1)
        assert_allclose(ours, [option(0, 0, dates, 11, sign) for sign in (1, -1)], atol=1e-14)
    caps = [sum(option(0, 0, [at], at + 2, sign) for at in (2, 4, 6, 8)) for sign in (1, -1)]
    assert_allclose(tree.cap(5, strike, floor=~sides, period=1), caps, atol=1e-14)
    assert float(tree.swap_values(5, strike, period=1).mean()) == pytest.approx(swap(0, 0, 10))


def test_360_steps_reprice_and_ho_and_lees_tree_nears_its_closed_form():
    discounts = np.exp(-0.04 * np.arange(361) / 12)
    trees = [grow(discounts, step=1 / 12) for grow in TREES.values()]
    for tree in trees:
        assert_allclose(tree.discounts, discounts, atol=1e-12, rtol=0)
    # A caplet is a put on a lognormal bond.
    forward, strike = np.exp(-0.04), 1 / 1.045
    put = float(ej.market.black_price(strike, forward, 10, 0.01)) * np.exp(-0.4) / strike
    assert float(trees[1].swaption(10, 1, 0.045, True, period=1)) == pytest.approx(put, rel=0.01)
    drawn = np.asarray(trees[1].swap_values(10, period=1, key=jax.random.key(0), scenarios=20_000))
    assert abs(drawn.mean()) < 3 * drawn.std() / len(drawn) ** 0.5


@every_tree
def test_a_bermudans_slopes_match_differences_and_a_bad_curve_spoils_no_other(grow):
    def price(discounts):
        return grow(discounts).swaption(1, 4, 0.017, bermudan=True)

    move = 1e-8 * np.append(0, np.random.default_rng(0).normal(size=11))
    curves = np.stack([PAPER, PAPER + move, PAPER - move, -PAPER])
    prices, slopes = map(np.asarray, jax.jit(jax.vmap(jax.value_and_grad(price)))(curves))
    assert slopes[0] @ move == pytest.approx((prices[1] - prices[2]) / 2, rel=1e-4)
    assert np.isnan(prices[3])


@pytest.mark.parametrize("name", ["maxent", "BDT"])
def test_negative_rates_take_a_shift(name):
    discounts = PAPER * np.exp(0.005 * np.arange(12))
    with pytest.raises(ej.InputError, match="Raise `shift`"):
        TREES[name](discounts)
    assert TREES[name](discounts, throw=False).status == ej.Status.INVALID_INPUT
    assert_allclose(TREES[name](discounts, shift=0.02).discounts, discounts, atol=1e-12, rtol=0)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda _: maxent_tree(PAPER, gamma=1), "above one"),
        (lambda _: maxent_tree(PAPER * 0.99, gamma=2), "today's 1"),
        (lambda _: ho_lee_tree(PAPER, vol=60), "0.006"),
        (lambda tree: tree.swaption(0.7, 2, 0.02), "multiple of 0.5"),
        (lambda tree: tree.swaption(2, 5, 0.02), "outlasts"),
        (lambda tree: tree.cap(0.5, 0.02), "first period"),
        (lambda tree: tree.cap(2.5, 0.02, period=1), "whole number of periods"),
        (lambda tree: tree.cap(2, 2.0), "0.043"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(ej.InputError, match=words):
        call(maxent_tree(PAPER, gamma=1.5))


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"tenor": np.arange(12) / 2, "discount": PAPER}).to_csv("c.csv", index=False)
    return lambda flags: CliRunner().invoke(_app, ["tree", "--curve", "c.csv", *flags.split()])


def test_the_command_writes_what_the_trees_give(run):
    contracts = "--maturities 5Y --expiries 1Y --tenors 4Y --strikes 2%"
    result = run(f"--gamma 2.5 --normal-vol 1% {contracts} --out p.csv --states s.csv --plot t.png")
    assert result.exit_code == 0, result.output
    prices, states = pd.read_csv("p.csv").set_index(["tree", "product"]), pd.read_csv("s.csv")

    def bermudan(shift):
        tree = TREES["maxent"](PAPER * np.exp(-shift * np.arange(12) / 2))
        return float(tree.swaption(1, 4, 0.02, bermudan=True))

    row = prices.loc["maxent 2.5", "Bermudan receiver"]
    expected = bermudan(0), 50 * (bermudan(1e-6) - bermudan(-1e-6))
    assert (row["price"], row["delta"]) == pytest.approx(expected, rel=1e-5)
    vols = prices.loc["Ho-Lee 100bp"].loc[["payer", "receiver"], "normal_vol"]
    assert_allclose(vols, vols.iloc[0], rtol=1e-8)
    assert vols.iloc[0] == pytest.approx(0.01, rel=0.15)
    assert_allclose(states.groupby("step")["state_price"].sum(), 2 * PAPER, atol=1e-12)


@pytest.mark.parametrize(
    "flags", ["--gamma 1", "--horizon 10Y", "--expiries 7M", "--tenors 5Y", "--normal-vol 60"]
)
def test_bad_flags_are_refused(run, flags):
    result = run(flags)
    assert (result.exit_code, "Error: --" in result.stderr) == (2, True)
