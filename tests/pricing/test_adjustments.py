import jax
import numpy as np
import pytest
from rational_models import DRIVERS, curve, falling, model, within_errors

import entrojax as ej
from entrojax.models import Lognormal

KEY, COUNT, STRIKE = jax.random.key(0), 40_000, 0.03
MODEL, CREDIT = model(), ej.Credit(intensity=0.02, recovery=0.4)
DATES = np.arange(0.5, 5, 0.5)


def swap(sign=1.0, fixing=None, start=0.0):
    """Receives fixed. Every one has the same shapes, so it compiles once."""
    terms = {"maturity": 5 + start, "period": 0.5, "start": start}
    return [
        ej.Leg(notional=sign, rate=STRIKE, **terms),
        ej.Leg(notional=-sign, floating=True, fixing=fixing, **terms),
    ]


def adjust(legs, credit=CREDIT, key=KEY, of=MODEL, **terms):
    terms = {"scenarios": COUNT, "step": 0.5} | terms
    return ej.value_adjustments(of, legs, credit, key, **terms)


def test_todays_curves_are_fitted_and_prices_match_simulation():
    np.testing.assert_allclose(MODEL.discount(DATES), curve().discount(DATES), rtol=1e-14)
    today = curve(0.004).forward_rate(DATES, DATES + 0.5)
    np.testing.assert_allclose(MODEL.forward_rate(DATES, period=0.5), today, rtol=1e-13)
    kernel, ois, libor, _ = map(np.asarray, MODEL.simulate(KEY, COUNT, DATES))
    rates = np.asarray(MODEL.forward_rate(DATES, libor, ois, period=0.5))
    paid = 0.5 * kernel * np.asarray(MODEL.discount(DATES + 0.5, DATES, ois))
    assert within_errors(paid * rates, 0.5 * today * curve().discount(DATES + 0.5))
    caps = MODEL.cap(5.0, STRIKE, floor=np.array([False, True]), period=0.5)
    sides = [(paid * (sign * (rates - STRIKE)).clip(0)).sum(axis=1) for sign in (1, -1)]
    assert within_errors(np.stack(sides, axis=1), caps)


def test_heat_kernel_keeps_ois_rates_positive_within_its_conditions():
    terms = {"driver": DRIVERS["heat"], "ois_driver": DRIVERS["heat"], "loadings": 1e-5}
    sound = model(**terms, ois_loading=2e-4)
    floors = -DATES  # A = X² − t.
    assert (np.asarray(sound.short_rate(DATES, floors)) > 0).all()
    with pytest.raises(ej.InputError, match="let OIS rates be negative: from time"):
        model(**terms, ois_loading=1.0)  # The report's.
    loose = model(**terms, ois_loading=1.0, positive_rates=False)
    assert (np.asarray(loose.short_rate(DATES, floors)) < 0).any()
    expected = 2e-4 * 23**2 / 2 / (1 + 2e-4 * 25**3 / 6)
    found = sound.discount(2.0, 0.0, 1.0) * (1 + expected * 25**2 / 23**2) - sound.discount(2.0)
    assert float(found) == pytest.approx(expected)


def test_a_swaps_cva_is_its_strip_of_swaptions():
    both = ej.Credit(intensity=0.02, recovery=0.4, own_intensity=0.01, own_recovery=0.2)
    found = adjust(swap(), both, timing="end")
    chances = np.exp(-0.03 * (DATES - 0.5)) - np.exp(-0.03 * DATES)
    payer = np.array([[False], [True]])
    strips = MODEL.swaption(DATES, 5 - DATES, STRIKE, payer=payer, period=0.5) @ chances
    assert abs(found.cva - 0.6 * 2 / 3 * strips[0]) < 3 * found.cva_std_error < 0.03 * found.cva
    assert abs(found.dva - 0.8 / 3 * strips[1]) < 3 * found.dva_std_error < 0.03 * found.dva
    gap = STRIKE - MODEL.swap_rate(0.0, 5.0, period=0.5)
    assert float(found.value) == pytest.approx(float(gap * MODEL.annuity(0.0, 5.0, period=0.5)))


def test_funding_and_the_other_partys_view():
    credit = ej.Credit(intensity=0.01, recovery=0.0, own_intensity=0.03)
    spreads = {"borrowing_spread": 0.02, "held_spread": 0.001, "posted_spread": 0.003}
    ours = adjust(swap(), credit, **spreads)
    assert float(ours.lva) == pytest.approx(2 * float(ours.cva), rel=1e-12)
    expected = float(0.1 * ours.cva - 0.1 * ours.dva)
    assert float(ours.collateralised_lva) == pytest.approx(expected, rel=1e-10)
    theirs = adjust(swap(-1.0), ej.Credit(intensity=0.03, recovery=0.0, own_intensity=0.01))
    np.testing.assert_allclose([theirs.cva, theirs.dva], [ours.dva, ours.cva], rtol=1e-12)


def test_std_error_is_the_spread_over_seeds():
    seeded = jax.jit(lambda seed: adjust(swap(), key=jax.random.key(seed), scenarios=500))
    runs = np.array([seeded(seed) for seed in range(200)])
    assert runs[:, 1].std(ddof=1) == pytest.approx(runs[:, 5].mean(), rel=0.15)


def test_steps_of_intensity_and_a_stochastic_kernel():
    """A loan's exposure is known, so its CVA is a sum over the intervals."""
    loan = [ej.Leg(notional=1.0, rate=0.5, maturity=5.0, period=5.0)]
    credit = ej.Credit(intensity=([0, 1.3], [0.01, 0.1]), recovery=0.0, driver=Lognormal(vol=0.5))
    found = adjust(loan, credit, of=model(ois_driver=None, ois_loading=None))
    exact = -np.expm1(-0.013 - 0.37) * found.value
    assert abs(found.cva - exact) < 3 * found.cva_std_error
    assert 1e-4 < found.cva_std_error / exact < 0.01


def test_paths_carry_their_fixings():
    """Against each coupon valued on its own, in a netting set with a seasoned swap."""
    basis = ej.Leg(notional=2.0, maturity=2.0, period=0.25, floating=True, rate=0.001, start=0.5)
    legs = [*swap(fixing=0.07, start=-3.25), basis]
    flat = model(ois_driver=None, ois_loading=None)
    times, values, _, states = ej.simulate_exposure(flat, legs, KEY, scenarios=3)
    factors = np.expm1(0.2 * np.asarray(states) - 0.02 * times)
    expected, discount = np.zeros(values.shape), np.asarray(curve().discount(times))
    for leg in legs:
        for start in np.arange(leg.start, leg.maturity, leg.period):
            if (end := start + leg.period) <= 0:
                continue
            rate = float(leg.rate) + (0.07 if leg.floating and start < 0 else 0)
            if leg.floating and start >= 0:
                seen = factors[:, np.minimum(np.arange(len(times)), round(8 * start))]
                rate += np.asarray(flat.forward_rate(start, seen, period=leg.period))
            paid = float(leg.notional) * leg.period * rate * discount[round(8 * end)] / discount
            expected += paid * (times < end)
    np.testing.assert_allclose(values, expected, atol=1e-14)


def test_a_fixed_coupon_is_discounted_on_its_own_path():
    leg = ej.Leg(notional=1.0, start=1.0, maturity=1.5, period=0.5, floating=True)
    times, values, kernel, states = ej.simulate_exposure(MODEL, [leg], KEY, scenarios=3, step=0.5)
    ois = (np.asarray(kernel) - np.asarray(curve().discount(times))) / falling(times)
    fixed = MODEL.forward_rate(1.0, np.expm1(0.2 * states[:, 4] - 0.02), ois[:, 4], period=0.5)
    np.testing.assert_allclose(values[:, 5], 0.5 * fixed * MODEL.discount(1.5, 1.25, ois[:, 5]))


def test_under_jit_a_bad_value_is_nan():
    def cva(recovery):
        return adjust(swap(), ej.Credit(intensity=0.02, recovery=recovery), scenarios=50).cva

    assert np.isnan(jax.jit(jax.vmap(cva))(np.array([0.4, 40.0]))).tolist() == [False, True]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: model(ois_loading=0.95), "kernel reach zero"),
        (lambda: model(ois_loading=lambda t: 0.1 + t / 100), "negative or rising"),
        (lambda: model(ois_loading=None), "both `ois_driver` and `ois_loading`"),
        (lambda: MODEL.swaption(4.0, 2.0, 0.03), "beyond the model's `horizon`"),
        (lambda: MODEL.cap(2.0, 0.03, period=1.0), "has only"),
        (lambda: swap(start=-0.25), "began 0.25 years ago. Give its fixing"),
        (lambda: swap(fixing=0.02, start=1.0), "no floating period is running"),
        (lambda: ej.Leg(notional=1.0, maturity=1.1, period=0.5), "whole number of periods"),
        (lambda: adjust(swap(start=1.0)), "beyond the model's `horizon`"),
        (lambda: adjust([]), "one Leg or more"),
        (lambda: adjust(swap(), step=0.0), "`step`"),
        (lambda: ej.Credit(intensity=2.0, recovery=0.4), "Write 100 bp as 0.01"),
        (lambda: ej.Credit(intensity=0.1, recovery=0.4, loading=0.6), "intensity be negative"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(ej.InputError, match=words):
        make()
