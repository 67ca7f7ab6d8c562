"""The checks and guards that every model and product shares."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import entrojax as ej
from entrojax._numerics import _memory
from entrojax._numerics._memory import require_room
from entrojax._numerics._tracing import guarded


def test_a_bad_argument_is_given_in_parts_that_survive_a_process_boundary():
    with pytest.raises(ej.InputError) as caught:
        ej.models.Vasicek(kappa=0.1, theta=4.3, sigma=0.01, rate=0.03)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.argument, error.remedy) == ("theta", "Write 4.3% as 0.043.")
    assert str(error) == f"`theta` {error.fault}. {error.remedy}"


def test_a_guard_marks_bad_entries_and_keeps_them_from_masked_gradients():
    def roots(scale, values):
        def formula(sound):
            return scale * jnp.sqrt(sound), sound < 100

        return guarded(formula, values, values > 0)[0]

    values = jnp.array([4.0, -1.0, 9.0, 400.0])
    assert_allclose(roots(1.0, values), [2, np.nan, 3, np.nan])
    assert_allclose(jax.grad(lambda scale: jnp.nansum(roots(scale, values)))(1.0), 5)
    assert np.isnan(jax.jacfwd(roots)(1.0, values)[1])


@pytest.mark.parametrize(("limit", "most"), [(None, 9_000_000), (2 * 10**8, 1_000_000)])
def test_the_count_that_is_said_to_fit_is_the_most_accepted(limit, most, monkeypatch):
    monkeypatch.setattr(_memory, "memory_bytes", lambda: 8 * 10**9)
    sizes = {"numbers_beside": 10**8, "most_numbers": limit}
    require_room(most, 100, **sizes)
    with pytest.raises(ej.InputError, match=f"at most {most:,} scenarios fit"):
        require_room(most + 1, 100, **sizes)
