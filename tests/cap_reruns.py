"""Cap deltas under quotes that are struck from the money, against reruns on bumped curves."""

import numpy as np
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

_BUMP = 1e-7


def assert_sticky_deltas(price, quotes):
    """`price` takes a bump of the curve's inputs, rows of quotes, and options."""
    usual, moving = price(0, quotes), price(0, quotes, sticky="moneyness")
    assert_frame_equal(usual.prices, moving.prices)
    assert_frame_equal(usual.hedges, moving.hedges)
    assert "sticky strike" in usual.diagnosis["Deltas"]
    assert "sticky moneyness" in moving.diagnosis["Deltas"]

    stated = [(q[0], k, q[2]) for q, k in zip(quotes, usual.quotes["strike"], strict=True)]
    direction = np.random.default_rng(0).uniform(0.5, 1.5, usual.deltas.shape[1])
    assert abs((moving.deltas - usual.deltas) @ direction).max() > 1e-7
    for surface, rows in ((moving, quotes), (usual, stated)):
        up, down = (price(size * direction, rows).prices for size in (_BUMP, -_BUMP))
        for deltas, name in ((surface.deltas, "price"), (surface.floor_deltas, "floor_price")):
            per_bp = 1e-4 * (up[name] - down[name]) / (2 * _BUMP)
            assert_allclose(deltas @ direction, per_bp, rtol=0, atol=1e-8)
