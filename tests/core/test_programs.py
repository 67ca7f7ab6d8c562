"""What is compiled: how often, how large, with how much memory, and for which devices."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import dated_prices, mixed_quotes, random_market
from trips import counted_run

import entrojax as ej
from entrojax.models.history._dynamics import estimate_dynamics
from entrojax.models.history._paths import simulate_paths


def solve(payoffs, quotes, claim):
    return ej.calibrate(payoffs, quotes[0]).price(claim)


def batch(payoffs, quotes, claim):
    return ej.calibrate_many(payoffs, quotes).price(claim)


def mapped(payoffs, quotes, claim):
    return jax.vmap(lambda own: ej.calibrate(payoffs, own).hedge(claim))(quotes)


def paths(_, __, claim):
    level = 0.03 + np.random.default_rng(0).normal(0, 5e-4, (2000, 1)).cumsum(axis=0)
    dynamics, _ = estimate_dynamics(np.arange(2000), level.repeat(8, 1), np.ones((2000, 3), bool))
    return simulate_paths(jax.random.key(0), dynamics, len(claim), 8).moves.fixing + claim[None, :]


gradient = jax.grad(solve, argnums=1)
PROGRAMS = {"solve": solve, "gradient": gradient, "batch": batch, "vmap": mapped, "paths": paths}


def shapes(scenarios=100_000, instruments=79, dates=64):
    sizes = (scenarios, instruments), (dates, instruments), (scenarios,)
    return [jax.ShapeDtypeStruct(size, float) for size in sizes]


def lowered(program, platform="cpu", **sizes):
    return jax.jit(program).trace(*shapes(**sizes)).lower(lowering_platforms=(platform,))


def working_bytes(program, **sizes):
    return lowered(program, **sizes).compile().memory_analysis().temp_size_in_bytes


on_cpu = pytest.mark.skipif(jax.default_backend() != "cpu", reason="a GPU lays memory out its way")


@pytest.mark.parametrize("name", PROGRAMS)
def test_it_lowers_for_cuda_with_no_call_to_the_host(name):
    text = lowered(PROGRAMS[name], "cuda").as_text()
    assert ("cusolver" in text) == (name != "paths")
    assert not re.search(r"callback|lapack|stablehlo\.(send|recv|infeed|outfeed)", text)


@pytest.mark.skipif(jax.default_backend() != "gpu", reason="there is no GPU")
@pytest.mark.parametrize("name", PROGRAMS)
def test_a_gpu_agrees_with_the_cpu(name):
    market = random_market(0, 20_000)
    arrays = market.payoffs, dated_prices(market), market.claim
    on_gpu, expected = (
        jax.jit(PROGRAMS[name])(*jax.device_put(arrays, jax.devices(kind)[0]))
        for kind in ("gpu", "cpu")
    )
    assert_allclose(on_gpu, expected, atol=1e-7)


@pytest.mark.heavy_arithmetic
@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("solve", 15),
        ("gradient", 20),
        ("batch", 90),
        pytest.param("vmap", 110, marks=pytest.mark.exhaustive),
        ("paths", 70),
    ],
)
def test_a_gpus_shape_gives_the_same_results_in_few_trips(name, most):
    """The CPU's shape makes hundreds or thousands."""
    market = random_market(0, 20_000)
    arrays = market.payoffs, dated_prices(market, 70), market.claim
    found, trips = counted_run(PROGRAMS[name], *arrays)
    assert_allclose(found, jax.jit(PROGRAMS[name])(*arrays), atol=1e-7)
    assert 0 < trips.total() <= most


@on_cpu
def test_a_mapped_gradient_holds_no_copy_of_the_payoffs_for_each_member():
    def gradients(payoffs, quotes, claim):
        return jax.vmap(lambda own: gradient(payoffs, own[None], claim))(quotes)

    assert working_bytes(gradients) < 64 * (8 * 100_000 * 79) / 10


def test_no_factorisation_of_a_middling_gradient_is_large_enough_for_threads():
    text = lowered(gradient, scenarios=5000, instruments=152).as_text()
    factors = re.findall(r"lapack_dpotrf.*: \(tensor<(\d+)x", text)
    solves = re.findall(r"lapack_dtrsm.*, tensor<(\d+)x(\d+)xf64>.*->", text)
    assert 0 < max(map(int, factors)) < 128
    assert 0 < max(int(rows) * int(columns) for rows, columns in solves) < 1024


@pytest.mark.parametrize("name", ["batch", "vmap"])
def test_no_lapack_call_is_batched_since_two_at_once_can_deadlock(name):
    batch_axes = re.findall(r'num_batch_dims = "(\d+)"', lowered(PROGRAMS[name]).as_text())
    assert set(batch_axes) == {"0"}


@pytest.mark.parametrize("name", ["gradient", "paths"])
def test_the_program_does_not_grow_with_the_scenarios(name):
    small, large = (lowered(PROGRAMS[name], scenarios=n).as_text() for n in (10**5, 10**6))
    assert large.count("\n") < 1.02 * small.count("\n")


def test_new_values_compile_nothing(caplog):
    def use(seed):
        market = random_market(seed, instruments=6)
        quotes = mixed_quotes(market.prices) if seed else market.prices
        options = {"gamma": seed - 0.5, "tolerance": 10.0 ** -(9 + seed), "max_steps": 99 + seed}
        ej.calibrate(market.payoffs, quotes, market.prior, **options).price(market.claim)
        ej.calibrate_many(market.payoffs, dated_prices(market), market.prior, **options)

    use(0)
    with jax.log_compiles():
        use(1)
        assert "Compiling" not in caplog.text
        jax.jit(lambda: jnp.ones(3))()
        assert "Compiling" in caplog.text


@on_cpu
def test_the_gradient_holds_no_copy_of_the_matrix():
    assert working_bytes(gradient) < 8 * 100_000 * 79 / 3


@on_cpu
def test_many_dates_hold_no_array_of_dates_by_scenarios():
    assert working_bytes(batch, dates=5000) < 8 * 100_000 * 5000 / 20


@on_cpu
def test_many_strikes_hold_no_array_of_strikes_by_scenarios():
    def calls(payoffs, quotes, claim):
        fit = ej.calibrate(payoffs, quotes[0])
        return fit.price(lambda k: jnp.maximum(claim - k, 0), over=jnp.linspace(0, 1, 1000))

    assert working_bytes(calls) < 8 * 100_000 * 1000 / 10
