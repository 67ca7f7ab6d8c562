"""What the results of one date and of many have in common."""

import abc
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from entrojax._errors import InputError
from entrojax._numerics import as_floats, as_real_array, in_batches
from entrojax.core import _quantities
from entrojax.core._explain import require_finite, require_numbers
from entrojax.core._passes import columns_held
from entrojax.core._problem import Optimum, Problem
from entrojax.core._quantities import Quantity
from entrojax.core._response import Claims


class Result(eqx.Module):
    """Shapes are one date's. Dates, and the axes of a `vmap`, go in front of them."""

    _problem: Problem
    _solution: eqx.AbstractVar[Optimum]
    _labels: tuple[str, ...] | None = eqx.field(static=True)

    @property
    def status(self) -> Int[Array, "*dates"]:
        """The verdict; compare it with the members of `Status`."""
        return self._solution.status

    @property
    def steps(self) -> Int[Array, "*dates"]:
        """How many steps the solver took."""
        return self._solution.steps

    @property
    def arbitrage(self) -> Float[Array, "*dates instruments"]:
        """If infeasible, holdings that gain in every scenario of the prior; otherwise zeros.

        Positive holdings are bought at the ask and negative ones sold at the bid.
        """
        return self._solution.arbitrage

    @property
    def multipliers(self) -> Float[Array, "*dates instruments"]:
        """The slope of the minimised objective in each quote, per unit of price.

        Positive where the quote pulls the price up, and zero inside a bid–ask spread.
        """
        return self._derive(_quantities.multipliers)

    @property
    def positions(self) -> Float[Array, "*dates instruments"]:
        """What an investor who believes the prior buys at the calibrated prices, per unit of risk
        tolerance. The weights are the prior times that investor's marginal utility.

        For γ < 0 relative risk aversion is `−1/γ`, and `−γ × positions` are the holdings per unit
        of wealth. At γ = 0 utility is exponential, and at γ = 1 quadratic.
        """
        return self._derive(_quantities.positions)

    @property
    def residuals(self) -> Float[Array, "*dates instruments"]:
        """Each calibrated price less the nearest price that its quote allows, in price units."""
        return self._derive(_quantities.residuals)

    @property
    def divergence(self) -> Float[Array, "*dates"]:
        """The Cressie–Read divergence of the weights from the prior; nats at γ = 0."""
        return self._derive(_quantities.divergence)

    @property
    def effective_scenarios(self) -> Float[Array, "*dates"]:
        """`1 / Σ weights²`: how many equally likely scenarios would be as informative."""
        return self._derive(_quantities.effective_scenarios)

    def price(self, payoff: Any, *, over: Any = None) -> Float[Array, "..."]:
        """The weighted mean of a discounted payoff: a scalar, or (claims,).

        Args:
            payoff: (scenarios,) or (scenarios, claims); or, with `over`, a JAX function from one
                claim's terms to its payoff, (scenarios,).
            over: The terms of many claims, such as strikes: an array, a tuple or dict of arrays,
                or a DataFrame, with the claims in front. Only a few payoffs are held at a time.
        """
        return self._per_claim(_quantities.price, payoff, over)

    def hedge(self, payoff: Any, *, over: Any = None) -> Float[Array, "... instruments"]:
        """d price / d quotes: the units of each instrument that replicate the claim best.

        Sell them to hedge a long position. Bid and ask move together, so a quote that does not
        bind has a zero hedge. Redundant instruments share theirs. Arguments are as for `price`.
        """
        return self._per_claim(_quantities.hedge, payoff, over)

    def std_error(self, payoff: Any, *, over: Any = None) -> Float[Array, "..."]:
        """The standard deviation of `price` over independent draws of the scenarios.

        It is net of what the quotes pin down, and holds to first order: with few effective
        scenarios, or few that pay, it is itself unreliable. Arguments are as for `price`.
        """
        return self._per_claim(_quantities.std_error, payoff, over)

    @abc.abstractmethod
    def _derive(self, quantity: Quantity, *claims: Claims) -> Array:
        """The quantity, or NaN after a failure."""

    def _per_claim(self, quantity: Quantity, payoff: Any, over: Any) -> Array:
        if callable(payoff) != (over is not None):
            raise InputError(
                "`over` goes with a `payoff` that is a function, as in "
                "price(lambda strike: jnp.maximum(spot - strike, 0), over=strikes)."
            )
        if over is not None:
            return self._per_term(quantity, payoff, _terms(over))
        (claims,) = as_floats(payoff=payoff)
        scenarios = self._problem.prior.shape[-1]
        if claims.ndim not in (1, 2) or len(claims) != scenarios:
            raise InputError(
                f"`payoff` has shape {claims.shape}, but must be ({scenarios},) or "
                f"({scenarios}, claims): one row per scenario."
            )
        require_finite("payoff", claims)
        columns = claims if claims.ndim == 2 else claims[:, None]
        result = self._derive(quantity, columns.astype(self._problem.prior.dtype))
        return result if claims.ndim == 2 else result.squeeze(self.status.ndim)

    def _per_term(self, quantity: Quantity, payoff: Any, terms: Any) -> Array:
        prior, axis = self._problem.prior, self.status.ndim

        def checked(term: Any) -> Array:
            try:
                values = payoff(term)
            except jax.errors.JAXTypeError as error:
                raise InputError(
                    "`payoff` must be a JAX function of its terms. Use jax.numpy in place of NumPy "
                    "and of `if`, and index only JAX arrays with them."
                ) from error
            (claim,) = as_floats(payoff=values)
            if claim.shape != prior.shape[-1:]:
                raise InputError(
                    f"`payoff` returns shape {claim.shape} for one entry of `over`, but must "
                    f"return {prior.shape[-1:]}: one value per scenario."
                )
            return claim.astype(prior.dtype)

        def batch(terms: Any) -> Array:
            claims = jax.vmap(checked, out_axes=1)(terms)
            return jnp.moveaxis(self._derive(quantity, claims), axis, 0)

        return jnp.moveaxis(in_batches(batch, terms, columns_held(prior.shape[-1])), 0, axis)


def _terms(over: Any) -> Any:
    """A list holds the claims; a tuple, dict or table holds their several terms."""
    if hasattr(over, "columns"):
        over = {name: over[name] for name in over.columns}
    leaves, structure = jax.tree.flatten(over, is_leaf=lambda node: isinstance(node, list))
    arrays = [_term(leaf) for leaf in leaves]
    lengths = {array.shape[:1] for array in arrays}
    if len(lengths) != 1 or lengths & {(), (0,)}:
        raise InputError(
            f"`over` holds shapes {[array.shape for array in arrays]}, but must be an array with "
            "one entry per claim, or a tuple or dict of such arrays."
        )
    return jax.tree.unflatten(structure, arrays)


def _term(values: Any) -> Array:
    """Whole numbers stay whole, so that they can index."""
    array = as_real_array("over", values)
    if jnp.issubdtype(array.dtype, jnp.floating):
        (array,) = as_floats(over=array)
        require_numbers("over", array)
    return jnp.asarray(array)
