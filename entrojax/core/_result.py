"""What the results of one date and of many have in common, and how they print."""

import abc
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from entrojax._errors import InputError
from entrojax._numerics import Reals, as_floats, as_real_array, concrete, in_batches, require
from entrojax.core import _quantities, _tails
from entrojax.core._explain import names_of, require_finite, require_numbers
from entrojax.core._labels import RowLabels, require_rows
from entrojax.core._passes import columns_held
from entrojax.core._problem import Optimum, Problem, Status
from entrojax.core._quantities import Quantity
from entrojax.core._ranges import USUAL_EXCESS, price_range
from entrojax.core._regression import Claims

ClaimLike = Reals | Callable[..., Array]
"""Payoffs by scenario, or a function that gives them."""
_MOST_ROWS = 20
_AS_SHARE = "Write 5% as 0.05."


class Result(eqx.Module):
    """Shapes are one date's. Dates, and the axes of a `vmap`, go in front of them."""

    _problem: Problem
    _solution: eqx.AbstractVar[Optimum]
    _labels: tuple[str, ...] | None = eqx.field(static=True)
    _rows: RowLabels | None = eqx.field(static=True, default=None, kw_only=True)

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
    def total_divergence(self) -> Float[Array, "*dates"]:
        """What was minimised: `divergence`, plus ½ (residual / noise)² for each noisy quote."""
        return self._derive(_quantities.total_divergence)

    @property
    def effective_scenarios(self) -> Float[Array, "*dates"]:
        """`1 / Σ weights²`: how many equally likely scenarios would be as informative."""
        return self._derive(_quantities.effective_scenarios)

    def price(self, payoff: ClaimLike, *, over: PyTree = None) -> Float[Array, "..."]:
        """The weighted mean of a discounted payoff: a scalar, or (claims,).

        Args:
            payoff: (scenarios,) or (scenarios, claims); or, with `over`, a JAX function from one
                claim's terms to its payoff, (scenarios,).
            over: The terms of many claims, such as strikes: an array, a tuple or dict of arrays,
                or a DataFrame, with the claims in front. Only a few payoffs are held at a time.
        """
        return self._per_claim(_quantities.price, payoff, over)

    def hedge(self, payoff: ClaimLike, *, over: PyTree = None) -> Float[Array, "... instruments"]:
        """d price / d quotes: the units of each instrument that replicate the claim best.

        Sell them to hedge a long position. Bid and ask move together, so a quote that does not bind
        has a zero hedge. Redundant instruments share theirs.

        Args:
            payoff: Discounted, (scenarios,) or (scenarios, claims); or a function, as for `price`.
            over: The terms of many claims, as for `price`.
        """
        return self._per_claim(_quantities.hedge, payoff, over)

    def std_error(self, payoff: ClaimLike, *, over: PyTree = None) -> Float[Array, "..."]:
        """The standard deviation of `price` over independent draws of the scenarios.

        It is net of what the quotes pin down, and holds to first order: with few effective
        scenarios, or few that pay, it is itself unreliable.

        Args:
            payoff: Discounted, (scenarios,) or (scenarios, claims); or a function, as for `price`.
            over: The terms of many claims, as for `price`.
        """
        return self._per_claim(_quantities.std_error, payoff, over)

    def price_range(
        self, payoff: ClaimLike, excess: Reals = USUAL_EXCESS, *, over: PyTree = None
    ) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
        """The lowest and the highest price, among weights that meet the quotes nearly as cheaply.

        Each is shaped like `price`, and is NaN if the search for it fails.

        Args:
            payoff: As for `price`.
            excess: By how much those weights' `total_divergence` may exceed the fit's. The default
                is enough to move the volatility of one normal variable by a tenth.
            over: As for `price`.
        """
        (room,) = self._in_own_dtype(excess=excess)
        if room.ndim or concrete((room >= 0) & (room < jnp.inf)) == np.False_:
            raise InputError(f"`excess` is {excess}, but must be one finite number, zero or more.")
        found = self._per_claim(price_range, payoff, over, room)
        return found[..., 0], found[..., 1]

    def quantile(
        self, payoff: ClaimLike, level: Reals, *, smoothing: Reals = 0.1, over: PyTree = None
    ) -> Float[Array, "..."]:
        """The outcome that the payoff falls below with probability `level` under the weights.

        Args:
            payoff: As for `price`.
            level: Between 0 and 1; or an array of such, whose shape comes last.
            smoothing: Quantiles are averaged over `level ± smoothing × level × (1 − level)`. With
                zero the result is one scenario's outcome, and has no slope in the weights.
            over: As for `price`.
        """
        levels, share = self._in_own_dtype(level=level, smoothing=smoothing)
        require((levels > 0) & (levels < 1), "is outside (0, 1)", _AS_SHARE, "level", value=levels)
        if share.ndim or concrete((share >= 0) & (share <= 1)) == np.False_:
            raise InputError(f"`smoothing` is {smoothing}, but must be one number from 0 to 1.")
        return self._per_claim(_tails.quantile, payoff, over, levels, share)

    def expected_shortfall(
        self, payoff: ClaimLike, level: Reals, *, over: PyTree = None
    ) -> Float[Array, "..."]:
        """The mean of the payoff over its lowest outcomes, of total weight `level`, such as 0.05.

        It has the payoff's sign, so a loss is negative. For the highest outcomes, negate the payoff
        and the result.

        Args:
            payoff: Discounted, (scenarios,) or (scenarios, claims); or a function, as for `price`.
            level: Above 0 and up to 1; or an array of such, whose shape comes last.
            over: The terms of many claims, as for `price`.
        """
        (levels,) = self._in_own_dtype(level=level)
        require((levels > 0) & (levels <= 1), "is outside (0, 1]", _AS_SHARE, "level", value=levels)
        return self._per_claim(_tails.expected_shortfall, payoff, over, levels)

    @abc.abstractmethod
    def _derive(self, quantity: Quantity, *claims: Claims, options: tuple = ()) -> Array:
        """The quantity, or NaN after a failure. `options` are its further arguments."""

    def _in_own_dtype(self, **values: Reals) -> list[Array]:
        dtype = self._problem.prior.dtype
        return [jnp.asarray(as_real_array(name, x), dtype) for name, x in values.items()]

    def _per_claim(
        self, quantity: Quantity, payoff: ClaimLike, over: PyTree, *options: Array
    ) -> Array:
        if callable(payoff) != (over is not None):
            raise InputError(
                "`over` goes with a `payoff` that is a function, as in "
                "price(lambda strike: jnp.maximum(spot - strike, 0), over=strikes)."
            )
        if callable(payoff):
            return self._per_term(
                partial(self._derive, quantity, options=options), payoff, _terms(over)
            )
        (claims,) = as_floats(payoff=payoff)
        scenarios = self._problem.prior.shape[-1]
        if claims.ndim not in (1, 2) or len(claims) != scenarios:
            raise InputError(
                f"`payoff` has shape {claims.shape}, but must be ({scenarios},) or "
                f"({scenarios}, claims): one row per scenario."
            )
        require_rows("payoff", payoff, self._rows)
        require_finite("payoff", claims)
        columns = claims if claims.ndim == 2 else claims[:, None]
        result = self._derive(quantity, columns.astype(self._problem.prior.dtype), options=options)
        return result if claims.ndim == 2 else result.squeeze(self.status.ndim)

    def _per_term(
        self, derive: Callable[[Claims], Array], payoff: Callable[..., Array], terms: PyTree
    ) -> Array:
        prior, axis = self._problem.prior, self.status.ndim

        def checked(term: PyTree) -> Array:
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

        def batch(terms: PyTree) -> Array:
            claims = jax.vmap(checked, out_axes=1)(terms)
            return jnp.moveaxis(derive(claims), axis, 0)

        return jnp.moveaxis(in_batches(batch, terms, columns_held(prior.shape[-1])), 0, axis)


def instrument_names(fit: Result) -> Sequence[str]:
    return names_of(fit._problem, fit._labels)


def headline(fit: Result) -> str:
    """It computes nothing, so it is safe under any transformation."""
    scenarios, quotes = fit._problem.payoffs.shape[-2:]
    words = f"{type(fit).__name__}(scenarios={scenarios}, quotes={quotes})"
    if (status := concrete(fit.status)) is None:
        return f"{words}, traced"
    if not status.ndim:
        return f"{words}: {Status(int(status)).name}"
    counts = zip(*np.unique(status, return_counts=True), strict=True)
    return f"{words}: " + ", ".join(f"{count} {Status(each).name}" for each, count in counts)


def summary(fit: Result) -> str:
    """Of one solved fit."""
    names, (bid, ask, _) = instrument_names(fit), fit._problem.quotes
    columns = {"bid": bid, "ask": ask, "residual": fit.residuals, "multiplier": fit.multipliers}
    values = np.stack([np.asarray(concrete(each)) for each in columns.values()], axis=1)
    shown = [name if name.isprintable() else repr(name) for name in names[:_MOST_ROWS]]
    width = max(map(len, shown), default=0)
    divergence, effective = concrete(fit.divergence), concrete(fit.effective_scenarios)
    lines = [
        f"divergence {divergence:.4g}; {effective:,.0f} effective scenarios",
        " " * width + "".join(f"{title:>13}" for title in columns),
    ]
    for name, row in zip(shown, values, strict=False):
        lines.append(name.ljust(width) + "".join(f"{value:13.6g}" for value in row))
    return "\n".join(lines + [f"and {len(names) - len(shown)} more"] * (len(names) > len(shown)))


def _terms(over: PyTree) -> Any:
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


def _term(values: PyTree) -> Array:
    """Whole numbers stay whole, so that they can index."""
    array = as_real_array("over", values)
    if jnp.issubdtype(array.dtype, jnp.floating):
        (array,) = as_floats(over=array)
        require_numbers("over", array)
    return jnp.asarray(array)
