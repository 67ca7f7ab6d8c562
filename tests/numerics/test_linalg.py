"""Factorisations that are cut into pieces, or taken one at a time, against NumPy's whole ones."""

import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from entrojax._numerics import cholesky, eigen, invert_root, solve_square


@pytest.mark.parametrize("size", [40, 153])
def test_the_root_and_its_inverse_are_numpys(size):
    rows = np.random.default_rng(size).normal(size=(2 * size, size)).cumsum(axis=1)
    matrix, both = rows.T @ rows, jax.jit(lambda x: (cholesky(x), invert_root(cholesky(x))))
    root, inverse = both(matrix)
    assert_allclose(root, np.linalg.cholesky(matrix).T, atol=1e-9)
    assert_allclose(inverse @ root, np.eye(size), atol=1e-10)
    matrix[-1, -1] = -1
    assert np.isnan(np.diag(both(matrix)[0])).any()


def _projectors(values, vectors):
    """Free of the vectors' signs."""
    return values, vectors[:, None] * vectors[None]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (cholesky, lambda x: np.linalg.cholesky(x).T),
        (lambda x: solve_square(x, x[0] ** 2), lambda x: np.linalg.solve(x, x[0] ** 2)),
        (lambda x: _projectors(*eigen(x)), lambda x: _projectors(*np.linalg.eigh(x))),
    ],
    ids=["cholesky", "solve_square", "eigen"],
)
def test_slopes_are_numpys_differences_and_lapack_never_gets_a_batch(ours, theirs):
    rows = np.random.default_rng(0).normal(size=(2, 3, 9, 4))
    matrices, nudges = rows.swapaxes(2, 3) @ rows

    def flat(found, xp=np):
        return xp.concatenate([xp.ravel(each) for each in jax.tree.leaves(found)])

    def slope(matrix, nudge):  # By reverse mode, which transposes the forward rule.
        return (jax.jacrev(lambda x: flat(ours(x), jax.numpy))(matrix) * nudge[None]).sum((1, 2))

    lowered = jax.jit(jax.vmap(slope)).lower(matrices, nudges)
    for found, matrix, nudge in zip(
        lowered.compile()(matrices, nudges), matrices, 1e-6 * nudges, strict=True
    ):
        up, down = flat(theirs(matrix + nudge)), flat(theirs(matrix - nudge))
        assert_allclose(found, (up - down) / 2e-6, rtol=1e-5, atol=1e-6)
    if jax.default_backend() == "cpu":
        assert set(re.findall(r'num_batch_dims = "(\d+)"', lowered.as_text())) == {"0"}
