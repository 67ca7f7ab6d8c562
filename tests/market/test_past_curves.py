"""A history's curves, from NumPy, against today's bootstrap, which is checked against QuantLib."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from entrojax.market._bootstrap import bootstrap, curve_instruments
from entrojax.market._past_curves import log_discounts_at

ENDS = np.array([0.25, 0.5, 1, 2, 5, 10, 30])
TIMES = np.linspace(0, 35, 57)
RATES = np.random.default_rng(0).normal(0.002, 0.002, (4, len(ENDS))).cumsum(axis=1)
RATES += np.array([-0.01, 0, 0.03, 0.08])[:, None]


@pytest.mark.parametrize("kind", ["par", "zero", "discount"])
def test_each_date_is_the_bootstrap_of_its_own_tenors(kind):
    rates = np.exp(-RATES * ENDS) if kind == "discount" else RATES.copy()
    rates[2:, [1, 4]] = np.nan
    quoted = ~np.isnan(rates)
    found = log_discounts_at(curve_instruments(kind, ENDS), rates, quoted, TIMES)
    for own, row, known in zip(found, rates, quoted, strict=True):
        expected = bootstrap(curve_instruments(kind, ENDS[known]), row[known])(TIMES)
        assert_allclose(own, expected, atol=1e-11)


def test_a_date_that_no_curve_reprices_is_nan_and_spoils_no_other():
    rates, quoted = RATES.copy(), np.ones(RATES.shape, bool)
    rates[1, -1] = 5.0  # Its first coupons alone are worth more than par.
    found, sound = (
        log_discounts_at(curve_instruments("par", ENDS), x, quoted, TIMES) for x in (rates, RATES)
    )
    assert np.isnan(found[1]).all()
    assert_allclose(np.delete(found, 1, 0), np.delete(sound, 1, 0), atol=1e-13)
