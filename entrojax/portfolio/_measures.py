"""Measures of diversification.

Weights are (*batch, assets), a covariance (*batch, assets, assets) and returns (*batch, scenarios,
assets); the batch axes broadcast. In place of a `covariance`, give `returns` and any
`probabilities` of them, such as a fit's weights. A bad value raises an `InputError`; under `jit`
or `vmap` that portfolio's measure is NaN.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, cast, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import entr
from jaxtyping import Array, Float

from entrojax._errors import InputError
from entrojax._numerics import (
    Reals,
    Scalar,
    as_floats,
    eigen,
    matmul,
    nan_unless,
    require,
    require_choice,
)
from entrojax.portfolio._bets import log_bets, principal_factors, torsion_factors
from entrojax.portfolio._entropy import CONSTANT, Estimator, estimate_entropy
from entrojax.portfolio._sample import (
    ByScenario,
    Covariance,
    PerAsset,
    Returns,
    checked_sample,
    correlation_of,
    covariance_of,
    is_covariance,
)

Measured = Float[Array, "*batch"]
Verdict = tuple[Scalar, Array]
"""A measure, and whether it is defined."""

_SLACK = 1e-3  # Of the weights' sum.
_STILL = "An asset that is held does not move, so it has no correlations", "Leave it out."


def weight_entropy(weights: Reals) -> Measured:
    """exp(−Σ w log w), from 1 to the number of assets, of long weights that sum to one.

    Its slope in a weight of zero is infinite.

    Args:
        weights: The share of the portfolio in each asset, (..., assets).
    """
    weights = _weights(weights)
    long = weights >= 0
    require(long, "A weight is negative", "This measure is of long portfolios.", weight=weights)
    return nan_unless(long.all(axis=-1) & _invested(weights), jnp.exp(entr(weights).sum(axis=-1)))


def herfindahl(weights: Reals) -> Measured:
    """Σ w². The lower, the more diversified.

    Args:
        weights: The share of the portfolio in each asset, (..., assets).
    """
    return (_weights(weights) ** 2).sum(axis=-1)


def variance(
    weights: Reals,
    covariance: Reals | None = None,
    *,
    returns: Reals | None = None,
    probabilities: Reals | None = None,
) -> Measured:
    """wᵀ Σ w. That of `returns` has no correction for the size of the sample.

    Args:
        weights: The share of the portfolio in each asset, (..., assets).
        covariance: Of the assets' returns, (..., assets, assets).
        returns: In place of `covariance`: (scenarios, assets).
        probabilities: Relative weights of those scenarios, (scenarios,); by default equal.
    """
    return _of_covariance(portfolio_variance, ("", ""), weights, covariance, returns, probabilities)


def intra_portfolio_correlation(
    weights: Reals,
    covariance: Reals | None = None,
    *,
    returns: Reals | None = None,
    probabilities: Reals | None = None,
) -> Measured:
    """The sum of wᵢ wⱼ ρᵢⱼ over i ≠ j. The lower, the more diversified.

    Args:
        weights: The share of the portfolio in each asset, (..., assets).
        covariance: Of the assets' returns, (..., assets, assets).
        returns: In place of `covariance`: (scenarios, assets).
        probabilities: Relative weights of those scenarios, (scenarios,); by default equal.
    """
    return _of_covariance(mean_correlation, _STILL, weights, covariance, returns, probabilities)


def diversification_index(
    weights: Reals,
    covariance: Reals | None = None,
    *,
    returns: Reals | None = None,
    probabilities: Reals | None = None,
) -> Measured:
    """The PDI, 2 Σ k λₖ − 1, from 1 to the number of assets.

    λ are the eigenvalues of wᵢ wⱼ ρᵢⱼ, falling and summing to one. Equal weights give the index of
    the correlations alone.

    Args:
        weights: The share of the portfolio in each asset, (..., assets).
        covariance: Of the assets' returns, (..., assets, assets).
        returns: In place of `covariance`: (scenarios, assets).
        probabilities: Relative weights of those scenarios, (scenarios,); by default equal.
    """
    return _of_covariance(spectrum_index, _STILL, weights, covariance, returns, probabilities)


def effective_bets(
    weights: Reals,
    covariance: Reals | None = None,
    *,
    method: Literal["principal", "torsion"] = "principal",
    returns: Reals | None = None,
    probabilities: Reals | None = None,
) -> Measured:
    """exp of the entropy of uncorrelated factors' shares of the variance, from 1 to their number.

    The factors are the "principal" portfolios, which are not unique where eigenvalues repeat; or
    those of minimum "torsion", which need a covariance of full rank.

    Args:
        weights: The share of the portfolio in each asset, (..., assets).
        covariance: Of the assets' returns, (..., assets, assets).
        method: Which uncorrelated factors to use.
        returns: In place of `covariance`: (scenarios, assets).
        probabilities: Relative weights of those scenarios, (scenarios,); by default equal.
    """
    require_choice("method", method, ("principal", "torsion"))
    formula, fault = principal_bets, ("The portfolio has no variance", "Check its weights.")
    if method == "torsion":
        formula = torsion_bets
        fault = (
            "Minimum torsion needs a portfolio with risk, and a covariance of full rank",
            "Give more scenarios than assets, with none constant or repeated; or use principal.",
        )
    return _of_covariance(formula, fault, weights, covariance, returns, probabilities)


def diversification_delta(
    weights: Reals,
    returns: Reals,
    *,
    method: Estimator = "kernel",
    probabilities: Reals | None = None,
) -> Measured:
    """1 − exp(H(portfolio) − Σ w H(asset)), for weights that sum to one.

    H is `entropy` by this `method`. The result is below one, and is negative where assets of very
    different risks are mixed.

    Args:
        weights: The share of the portfolio in each asset, (..., assets).
        returns: (scenarios, assets).
        method: The estimator of entropy.
        probabilities: Relative weights of those scenarios, (scenarios,); by default equal.
    """
    require_choice("method", method, get_args(Estimator))
    _require_order(weights, returns)
    returns, chances = checked_sample("returns", returns, probabilities, -2)
    weights, returns = _alike(_weights(weights), "returns", returns)
    _invested(weights)
    found, moves = _deltas(weights, returns, chances.astype(returns.dtype), method)
    require(moves, CONSTANT, "Leave out that asset.", assets=np.array(returns.shape[-1]))
    return found


def portfolio_variance(weights: PerAsset, covariance: Covariance) -> Verdict:
    return matmul(weights, matmul(covariance, weights)), jnp.array(True)


def mean_correlation(weights: PerAsset, covariance: Covariance) -> Verdict:
    weighted, defined = _weighted_correlation(weights, covariance)
    return weighted.sum() - jnp.trace(weighted), defined


def spectrum_index(weights: PerAsset, covariance: Covariance) -> Verdict:
    weighted, defined = _weighted_correlation(weights, covariance)
    total, ranks = jnp.trace(weighted), jnp.arange(len(weights), 0, -1, dtype=weights.dtype)
    mean_rank = matmul(ranks, eigen(weighted)[0]) / jnp.where(total > 0, total, 1)
    return 2 * mean_rank - 1, defined & (total > 0)


def principal_bets(weights: PerAsset, covariance: Covariance) -> Verdict:
    return _bets(weights, principal_factors(covariance))


def torsion_bets(weights: PerAsset, covariance: Covariance) -> Verdict:
    factors, found = torsion_factors(covariance)
    bets, risky = _bets(weights, factors)
    return bets, risky & found


def delta(weights: PerAsset, returns: Returns, chances: ByScenario, method: Estimator) -> Verdict:
    own, moves = jax.vmap(estimate_entropy, (1, None, None))(returns, chances, method)
    joint, risky = estimate_entropy(matmul(returns, weights), chances, method)
    return -jnp.expm1(joint - matmul(weights, own)), risky & (moves | (weights == 0)).all()


def _bets(weights: PerAsset, factors: Covariance) -> Verdict:
    risk, gross = abs(matmul(factors, weights)).max(), matmul(abs(factors), abs(weights)).max()
    return jnp.exp(log_bets(weights, factors)), risk > 100 * jnp.finfo(risk.dtype).eps * gross


def _weighted_correlation(weights: PerAsset, covariance: Covariance) -> tuple[Covariance, Array]:
    defined = ((jnp.diag(covariance) > 0) | (weights == 0)).all()
    return correlation_of(covariance)[0] * jnp.outer(weights, weights), defined


def _weights(weights: Reals) -> Array:
    (weights,) = as_floats(weights=weights)
    if not weights.ndim or not weights.shape[-1]:
        raise InputError(f"`weights` has shape {weights.shape}, but must be (..., assets).")
    require(jnp.isfinite(weights), "A weight is not finite", "Correct it.", weight=weights)
    return weights


def _require_order(weights: Any, table: Any) -> None:
    if hasattr(weights, "reindex") and hasattr(table, "columns"):
        own, theirs = list(weights.axes[-1]), list(table.columns)
        if own not in (theirs, list(range(len(own)))):
            raise InputError(
                f"`weights` are labelled {own}, but the assets {theirs}. They are matched by "
                "position, so pass weights[columns]."
            )


def _invested(weights: Array) -> Array:
    total = weights.sum(axis=-1)
    whole = abs(total - 1) < _SLACK
    require(whole, "The weights do not sum to one", "Divide them by their sum.", sum=total)
    return whole


def _alike(weights: Array, name: str, other: Array) -> list[Array]:
    """In one dtype, and with as many batch axes."""
    try:
        rank = len(np.broadcast_shapes(weights.shape[:-1], other.shape[:-2]))
    except ValueError:
        rank = None
    if rank is None or weights.shape[-1] != other.shape[-1]:
        raise InputError(
            f"`weights` has shape {weights.shape} and `{name}` {other.shape}, but they must end "
            "with the same assets, after batch axes that broadcast."
        )
    pair = zip(as_floats(weights=weights, other=other), (1, 2), strict=True)
    return [jnp.expand_dims(each, range(rank + own - each.ndim)) for each, own in pair]


def _of_covariance(
    formula: Callable[[PerAsset, Covariance], Verdict],
    undefined: tuple[str, str],
    weights: Reals,
    covariance: Reals | None,
    returns: Reals | None,
    probabilities: Reals | None,
) -> Measured:
    if (covariance is None) == (returns is None) or (returns is None and probabilities is not None):
        raise InputError("Give either `covariance`, or `returns` with any `probabilities`.")
    _require_order(weights, covariance if returns is None else returns)
    if returns is not None:
        covariance = _covariances(*checked_sample("returns", returns, probabilities, -2))
    (covariance,) = as_floats(covariance=cast(Reals, covariance))
    if covariance.ndim < 2 or covariance.shape[-1] != covariance.shape[-2]:
        raise InputError(
            f"`covariance` has shape {covariance.shape}, but must be square. Pass scenarios as "
            "`returns`."
        )
    weights, covariance = _alike(_weights(weights), "covariance", covariance)
    found, sound, defined = _measured(formula, weights, covariance)
    first = {"first variance": covariance[..., 0, 0]}
    fault = "`covariance` is not finite, symmetric and positive semidefinite"
    require(sound, fault, "Correct it, or pass `returns`.", **first)
    require(defined, *undefined, **first)
    return found


@jax.jit
def _covariances(returns: Array, chances: ByScenario) -> Array:
    return jnp.vectorize(lambda own: covariance_of(own, chances), signature="(s,a)->(a,a)")(returns)


@partial(jax.jit, static_argnums=0)
def _measured(
    formula: Callable[..., tuple], weights: Array, covariance: Array
) -> tuple[Array, Array, Array]:
    def one(weights: PerAsset, covariance: Covariance) -> tuple[Array, Array, Array]:
        sound = is_covariance(lax.stop_gradient(covariance))
        stand_in = jnp.diag(1 + jnp.arange(len(weights), dtype=weights.dtype))
        found, defined = formula(weights, jnp.where(sound, covariance, stand_in))
        return nan_unless(sound & defined, found), sound, defined

    return jnp.vectorize(one, signature="(a),(a,a)->(),(),()")(weights, covariance)


@partial(jax.jit, static_argnums=3)
def _deltas(weights: Array, returns: Array, chances: ByScenario, method: Estimator) -> Verdict:
    def one(weights: PerAsset, returns: Returns) -> Verdict:
        found, defined = delta(weights, returns, chances, method)
        return nan_unless(defined & (abs(weights.sum() - 1) < _SLACK), found), defined

    return jnp.vectorize(one, signature="(a),(s,a)->(),()")(weights, returns)
