import cvxpy as cp
import jax
import numpy as np
import pandas as pd
import pytest

import entrojax as ej

OUTCOMES = np.linspace(-2, 2, 41)
PRIOR = np.exp(-(OUTCOMES**2) / 2) / np.exp(-(OUTCOMES**2) / 2).sum()
PAYOFFS = pd.DataFrame({"forward": OUTCOMES, "<call>": OUTCOMES.clip(0)})
CLAIMS = pd.DataFrame({"call 1": (OUTCOMES - 1).clip(0), "digital": 1.0 * (OUTCOMES < -0.55)})
QUOTES = ej.Quotes([0.1, 0.45], [0.1, 0.47])


def by_cvxpy(claim, limit, gamma, noise=0.0):
    q = cp.Variable(len(PRIOR), nonneg=True)
    cost = {
        0: cp.sum(cp.rel_entr(q, PRIOR)),
        1: cp.sum(cp.multiply(1 / PRIOR, (q - PRIOR) ** 2)) / 2,
        -1: PRIOR @ (np.log(PRIOR) - cp.log(q)),
    }[gamma]
    call, terms = q @ PAYOFFS["<call>"].to_numpy(), [cp.sum(q) == 1, q @ OUTCOMES == 0.1]
    if noise:
        cost += (cp.pos(0.45 - call) ** 2 + cp.pos(call - 0.47) ** 2) / (2 * noise**2)
    else:
        terms += [call >= 0.45, call <= 0.47]
    ways = cp.Minimize, cp.Maximize
    return [cp.Problem(way(q @ claim), [*terms, cost <= limit]).solve(cp.CLARABEL) for way in ways]


@pytest.mark.parametrize(("gamma", "noise"), [(0, 0.0), (1, 0.0), (-1, 0.0), (0, 0.05)])
def test_bounds_match_cvxpy(gamma, noise):
    """At the last divergence, the bounds of γ ≥ 0 are those of no arbitrage."""
    fit = ej.calibrate(PAYOFFS, ej.Quotes(QUOTES.bid, QUOTES.ask, [0, noise]), PRIOR, gamma=gamma)
    limits = [0.03, 0.3, 2.0 if gamma < 0 or noise else 100.0]
    bounds = ej.model_risk(fit, CLAIMS, gammas=[1.0], divergences=limits).bounds
    assert len(bounds) == 6
    for (name, limit), row in bounds.iterrows():
        expected = by_cvxpy(CLAIMS[name].to_numpy(), limit, gamma, noise)
        np.testing.assert_allclose(row[["lowest", "highest"]], expected, atol=2e-6)


def test_an_excess_counts_from_the_total_divergence():
    fit = ej.calibrate(PAYOFFS, ej.Quotes(QUOTES.bid, QUOTES.ask, [0, 0.05]), PRIOR)
    steps, least = [], float(fit.total_divergence)
    risk = ej.model_risk(
        fit, CLAIMS, gammas=[1.0], excess=2e-4, progress=lambda *x: steps.append(x)
    )
    assert least > fit.divergence + 2e-4 and steps == [(1, 1)]
    expected = by_cvxpy(CLAIMS["digital"].to_numpy(), least + 2e-4, 0, 0.05)
    found = risk.bounds.loc[("digital", least + 2e-4), ["lowest", "highest"]]
    np.testing.assert_allclose(found, expected, atol=2e-6)
    with pytest.raises(ej.InputError, match="Give one of them"):
        ej.model_risk(fit, CLAIMS, divergences=1, excess=0.1)


def test_prices_across_gamma_and_a_claim_that_the_quotes_fix():
    fit = ej.calibrate(PAYOFFS, QUOTES, PRIOR)
    risk = ej.model_risk(fit, {"call 1": CLAIMS["call 1"], "spanned": 3 * OUTCOMES + 1})
    for gamma in (-1.0, 1.0):
        expected = ej.calibrate(PAYOFFS, QUOTES, PRIOR, gamma=gamma).price(CLAIMS["call 1"])
        assert risk.by_gamma.loc[("call 1", gamma), "price"] == pytest.approx(float(expected))
    np.testing.assert_allclose(risk.bounds.loc["spanned"], 1.3, atol=1e-6)
    assert "spanned" in repr(risk) and risk._repr_html_().count("<table") == 2
    with pytest.raises(ej.InputError, match="Raise `divergences`"):
        ej.model_risk(fit, CLAIMS, divergences=1e-6)
    with pytest.raises(ej.InputError, match="has no weights"):
        ej.model_risk(ej.calibrate(PAYOFFS, ej.Quotes(5.0, 5.0), PRIOR, throw=False), CLAIMS)


def test_results_keep_their_labels():
    dates = pd.to_datetime(["2024-01-02", "2024-01-03"])
    quotes = pd.DataFrame([[0.1, 0.45], [0.0, 0.4]], dates, PAYOFFS.columns)
    fits = ej.calibrate_many(PAYOFFS.to_numpy(), quotes, PRIOR)
    table, one = ej.price_table(fits, CLAIMS), ej.price_table(fits[1], CLAIMS)
    pd.testing.assert_frame_equal(table.loc[dates[1]], one)
    assert one.loc["digital", "hedge_<call>"] == pytest.approx(fits[1].hedge(CLAIMS["digital"])[1])
    assert repr(fits) == "Fits(scenarios=41, quotes=2): 2 SOLVED"
    assert "<call>" in repr(fits[1]) and "effective scenarios" in repr(fits[1])


def test_a_fit_prints_in_any_state():
    failed = ej.calibrate(PAYOFFS, ej.Quotes(5.0, 5.0), PRIOR, throw=False)
    assert "INFEASIBLE" in repr(failed) and "forward is 5" in repr(failed)
    seen = []
    jax.eval_shape(lambda x: seen.append(repr(ej.calibrate(PAYOFFS, x, PRIOR))), np.ones(2))
    assert seen == ["Fit(scenarios=41, quotes=2), traced"]
