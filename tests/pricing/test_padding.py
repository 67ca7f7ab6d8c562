"""Padding gives books of like sizes one shape. The book's tests show that it changes no price."""

import jax
import numpy as np

from entrojax._numerics import padded_rows
from entrojax.contracts import Cap, Swap, Swaption
from entrojax.pricing.measure._claims import claims_of
from entrojax.pricing.measure._padding import padded_claims


def test_rows_are_padded_to_few_sizes_and_by_little():
    sizes = {count: len(padded_rows(count, 16)) for count in range(1, 2000)}
    assert len(set(sizes.values())) < 16
    assert all(count <= size <= max(count + 16, 1.5 * count) for count, size in sizes.items())
    np.testing.assert_array_equal(padded_rows(3, 4), [0, 1, 2, 2])


def test_one_more_trade_changes_no_shape():
    trades = [
        Cap(start=0.25, end=5, strike=0.03),
        Swap(start=0, end=4, strike=0.03),
        Swaption(expiry=2, tenor=3, strike=0.035),
    ]
    more = [*trades, Cap(start=0.25, end=2, strike=0.04)]
    one, other = (jax.tree.map(np.shape, padded_claims(claims_of(x))) for x in (trades, more))
    assert jax.tree.flatten(one) == jax.tree.flatten(other)


def test_a_second_bermudan_changes_no_shape():
    cap = Cap(start=0.25, end=5, strike=0.03)
    first = Swaption(expiry=1, end=4, strike=0.03, exercise=1)
    second = Swaption(expiry=2, end=4, strike=0.035, payer=False, exercise=1)
    books = [cap, first], [cap, first, second]
    one, other = (jax.tree.map(np.shape, padded_claims(claims_of(x))) for x in books)
    assert jax.tree.flatten(one) == jax.tree.flatten(other)
