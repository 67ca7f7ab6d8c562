"""Factorisations that are cut into pieces, against NumPy's whole ones."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from entrojax._numerics import cholesky, invert_root


@pytest.mark.parametrize("size", [40, 153])
def test_the_root_and_its_inverse_are_numpys(size):
    rows = np.random.default_rng(size).normal(size=(2 * size, size)).cumsum(axis=1)
    matrix, both = rows.T @ rows, jax.jit(lambda x: (cholesky(x), invert_root(cholesky(x))))
    root, inverse = both(matrix)
    assert_allclose(root, np.linalg.cholesky(matrix).T, atol=1e-9)
    assert_allclose(inverse @ root, np.eye(size), atol=1e-10)
    matrix[-1, -1] = -1
    assert np.isnan(np.diag(both(matrix)[0])).any()
