"""Calibrations split over every device, for `test_split.py`, which runs this as a program.

Arguments: a file for the results; then, for one of two processes, the port and its number.
"""

import re
import sys

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from problems import dated_prices, mixed_quotes, random_market

import entrojax as ej

LARGE, SMALL = random_market(4, 20_000, 6), random_market(1, instruments=6)
TOLERANCE = 1e-12


def results(split, thorough):
    """`split(array, axis_name)` places an array. Both processes would compile the thorough part."""
    payoffs, prior, claim = (
        split(x, "scenarios") for x in (LARGE.payoffs, LARGE.prior, LARGE.claim)
    )
    fit = ej.calibrate(payoffs, mixed_quotes(LARGE.prices), prior, tolerance=TOLERANCE)
    found = {"price": fit.price(claim), "hedge": fit.hedge(claim)}
    found["quantile"] = fit.quantile(claim, 0.9)

    refused = ej.calibrate(payoffs, -LARGE.prices, prior, throw=False)
    found["infeasible"] = refused.status == ej.Status.INFEASIBLE and "quote" in refused.message

    prices = dated_prices(SMALL)
    fits = ej.calibrate_many(
        SMALL.payoffs, split(prices, "dates"), SMALL.prior, tolerance=TOLERANCE
    )
    found |= {"by dates": fits.price(SMALL.claim), "last date": fits[-1].weights}
    if thorough:
        logs = np.random.default_rng(0).normal(size=(40, 60))
        prices[-2] = 0.9999 * SMALL.payoffs[SMALL.payoffs.sum(axis=1).argmax()] + 1e-4 * prices[-2]
        own = ej.calibrate_many(
            SMALL.payoffs, split(prices, "dates"), log_prior=split(logs, "dates"), gamma=-1.5
        )
        found["kept"] = own[-2].weights @ SMALL.payoffs
        prices = dated_prices(SMALL)

        def total(quotes, payoffs, prior, claim):
            return ej.calibrate_many(payoffs, quotes, prior, tolerance=TOLERANCE).price(claim).sum()

        arrays = (split(x, "scenarios") for x in (SMALL.payoffs, SMALL.prior, SMALL.claim))
        found["total"], found["deltas"] = jax.jit(jax.value_and_grad(total))(prices, *arrays)
    return found


def over_every_device(array, name):
    kind = AxisType.Auto if jax.process_count() > 1 else AxisType.Explicit
    sharding = NamedSharding(
        jax.make_mesh((jax.device_count(),), (name,), (kind,)), PartitionSpec(name)
    )
    return jax.make_array_from_callback(array.shape, sharding, lambda index: array[index])


def largest_exchange():
    """The most entries that any collective of a split solve carries."""
    payoffs = over_every_device(LARGE.payoffs, "scenarios")
    solve = jax.jit(lambda payoffs: ej.calibrate(payoffs, LARGE.prices).status)
    text = solve.lower(payoffs).compile().as_text()
    carried = re.findall(r"= (.*) (?:all-\w+|collective-permute|reduce-scatter)\(", text)
    shapes = re.findall(r"\[([\d,]+)\]", " ".join(carried))
    return max(np.prod([int(size) for size in shape.split(",")]) for shape in shapes)


if __name__ == "__main__":
    ej.enable_x64()
    jax.config.update("jax_platforms", "cpu")
    path, *member = sys.argv[1:]
    if member:
        address = f"127.0.0.1:{member[0]}"
        jax.distributed.initialize(address, 2, int(member[1]), coordinator_bind_address=address)
    else:
        jax.config.update("jax_num_cpu_devices", 4)
    found = results(over_every_device, thorough=not member)
    if not member:
        found["exchange"] = largest_exchange()
    np.savez(path, devices=jax.device_count(), **found)
