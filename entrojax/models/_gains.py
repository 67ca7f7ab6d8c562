"""Trading rules, whose gains are worth nothing where prices are martingales.

A rule holds an amount of one asset from one time to the next, and chooses it from the states at the
first. Smooth rules become quotes at zero, since prices must be differentiable. Rules that switch on
and off are kept for checking the result.
"""

from collections.abc import Sequence
from itertools import combinations, pairwise
from statistics import NormalDist
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from entrojax._numerics import concrete, epsilon, finite_or_zero, matmul, nan_unless
from entrojax.core import Fit

Values = Float[Array, "scenarios times assets"]
States = Float[Array, "scenarios times states"]
Prior = Float[Array, " scenarios"]

_FALSE_ALARMS = 0.01  # How often a true martingale may pass `FreeGain.limit`.
_ROUNDING = 16  # In epsilons of an asset's value.


class Trading(NamedTuple):
    """What can be traded and what a rule can see, with a name for each column."""

    values: Values
    """Over the numeraire."""
    states: States
    assets: Sequence[str]
    signals: Sequence[str]
    times: Sequence[float]

    @property
    def periods(self) -> list[str]:
        return [f"from {start:g} to {end:g}" for start, end in pairwise(self.times)]


class FreeGain(eqx.Module):
    """The trading rule whose gain is furthest from zero in standard errors.

    Attributes:
        gain: Its price today, for one unit of the asset held. If negative, the opposite rule gains.
        std_error: The sampling error of that.
        score: The size of the gain in standard errors.
        limit: The score that chance alone passes once in a hundred, for so many rules.
    """

    gain: Float[Array, ""]
    std_error: Float[Array, ""]
    score: Float[Array, ""]
    limit: float = eqx.field(static=True)
    _worst: Int[Array, ""]
    _rules: tuple[str, ...] = eqx.field(static=True)

    @property
    def significant(self) -> Bool[Array, ""]:
        """Whether the score is past the limit. It is also true if the fit failed."""
        return ~(self.score <= self.limit)

    @property
    def rule(self) -> str:
        """In words. Not under `jit` or `vmap`."""
        return self._rules[int(self._worst)]

    def __repr__(self) -> str:
        score = concrete(self.score)
        if score is None or score.ndim:
            return f"FreeGain(rules={len(self._rules)}), traced or batched"
        if not score >= 0:
            return "No free gain can be measured, since the fit failed or a state is not finite."
        verdict = "more than chance explains" if score > self.limit else "within chance"
        return (
            f"Free gain {concrete(self.gain):.3g} ± {concrete(self.std_error):.2g}: {self.rule}. "
            f"That is {score:.1f} standard errors, {verdict} (up to {self.limit:.1f} for the worst "
            f"of {len(self._rules)} rules)."
        )


def worst_rule(gains: Array, errors: Array, rules: Sequence[str], groups: int) -> FreeGain:
    """Of these rules, whose errors are measured on so many independent `groups`."""
    scores = abs(gains) / jnp.where(errors > 0, errors, 1)
    worst, limit = jnp.argmax(scores), _limit(len(rules), groups - 1)
    return FreeGain(gains[worst], errors[worst], scores[worst], limit, worst, tuple(rules))


def rule_holdings(standardised: Float[Array, "*shape"]) -> Float[Array, " 4 *shape"]:
    """What four rules hold, given a state in standard deviations from its mean.

    They are 1, u, u² and u³ with u = tanh(state), which is bounded so that no outlier rules a gain.
    """
    u = jnp.tanh(standardised)
    return jnp.stack([jnp.ones_like(u), u, u**2, u**3])


def quoted_gains(
    trading: Trading, prior: Prior
) -> tuple[Float[Array, "scenarios gains"], list[str]]:
    """The smooth rules' gains and labels: by asset, then by period, then by rule."""
    rules = ["", *(f" × u({name}){n}" for name in trading.signals for n in ("", "^2", "^3"))]
    labels = [
        f"gain of {asset} {period}{rule}"
        for asset in trading.assets
        for period in trading.periods
        for rule in rules
    ]
    return _smooth_gains(trading.values, trading.states, prior), labels


def worst_gain(fit: Fit, trading: Trading, prior: Prior, groups: int) -> FreeGain:
    """Of the switching rules. The fit's errors are measured on that many independent `groups`."""
    rules = tuple(
        f"{asset} {period}, {rule}"
        for rule in _switches_in_words(trading.signals)
        for period in [*trading.periods, "in every period"]
        for asset in trading.assets
    )
    gains, errors = _switching_gains(fit, trading.values, trading.states, prior)
    return worst_rule(gains, errors, rules, groups)


@jax.jit
def _smooth_gains(values: Values, states: States, prior: Prior) -> Float[Array, "scenarios gains"]:
    moves = _moves(values)
    powers = jnp.moveaxis(rule_holdings(_standardised(states, prior))[1:], 0, -1)
    # Holding one unit is the same rule for every state, so it comes once.
    held = jnp.concatenate(
        [jnp.ones_like(moves[..., :1]), powers.reshape(*moves.shape[:2], 3 * states.shape[2])], 2
    )
    gains = moves.swapaxes(1, 2)[..., None] * held[:, None]
    return nan_unless(_sound(values, states)[:, None], gains.reshape(len(prior), -1))


@jax.jit
def _switching_gains(fit: Fit, values: Values, states: States, prior: Prior) -> tuple[Array, Array]:
    moves = _moves(values)

    def measure(held: Array) -> tuple[Array, Array]:
        gains = held * moves
        # A drift that lasts shows best in the sum over the periods.
        gains = jnp.concatenate([gains, gains.sum(axis=1, keepdims=True)], 1).reshape(
            len(prior), -1
        )
        gain, error = fit.price(gains), fit.std_error(gains)
        # A gain that the quotes pin down has no sampling error, but it has the solver's.
        return gain, jnp.maximum(error, epsilon(error) ** 0.5 * matmul(prior, abs(gains)))

    found = lax.map(measure, _switches(_standardised(states, prior), moves))
    gains, errors = (nan_unless(_sound(values, states).all(), each.ravel()) for each in found)
    return gains, errors


def _switches(states: States, moves: Values) -> Int[Array, "rules scenarios periods assets"]:
    """Holdings of −1, 0 or 1, in the order of `_switches_in_words`."""
    each = [states[..., at, None] for at in range(states.shape[2])]
    held = [jnp.ones_like(moves), jnp.sign(jnp.pad(moves[:, :-1], ((0, 0), (1, 0), (0, 0))))]
    held += [rule for x in each for rule in (jnp.sign(x), x > 1, x < -1, abs(x) < 0.5)]
    held += [jnp.sign(x * y) for x, y in combinations(each, 2)]
    return jnp.stack([jnp.broadcast_to(rule, moves.shape).astype(jnp.int8) for rule in held])


def _switches_in_words(signals: Sequence[str]) -> list[str]:
    alone = (
        "long if {} is above its mean and short if below",
        "long if {} is a deviation or more above its mean",
        "long if {} is a deviation or more below its mean",
        "long if {} is within half a deviation of its mean",
    )
    together = "long if {} and {} are on the same side of their means and short if not"
    return [
        "always long",
        "long after a rise and short after a fall",
        *(words.format(name) for name in signals for words in alone),
        *(together.format(*pair) for pair in combinations(signals, 2)),
    ]


def _moves(values: Values) -> Float[Array, "scenarios periods assets"]:
    values = finite_or_zero(values)
    moves = jnp.diff(values, axis=1)
    # The engine scales each payoff, and would take a riskless asset's rounding for a drift.
    real = abs(moves) > _ROUNDING * epsilon(values) * abs(values[:, 1:])
    return jnp.where(real.any(axis=0, keepdims=True), moves, 0)


def _standardised(states: States, prior: Prior) -> Float[Array, "scenarios periods states"]:
    """At the start of each period, under the prior. One that does not vary is zero."""
    states, weights = finite_or_zero(states[:, :-1]), prior[:, None, None]
    shifted = states - states[:1]  # Exactly zero for a constant, whose mean would be rounded.
    centred = shifted - (weights * shifted).sum(axis=0, keepdims=True)
    variance = (weights * centred**2).sum(axis=0, keepdims=True)
    return jnp.where(variance > 0, centred * lax.rsqrt(jnp.where(variance > 0, variance, 1)), 0)


def _sound(values: Values, states: States) -> Bool[Array, " scenarios"]:
    return jnp.isfinite(values).all(axis=(1, 2)) & jnp.isfinite(states[:, :-1]).all(axis=(1, 2))


def _limit(rules: int, freedom: int) -> float:
    """Bonferroni's bound, with the Cornish–Fisher expansion of Student's quantile."""
    z = -NormalDist().inv_cdf(_FALSE_ALARMS / (2 * rules))
    return z + (z**3 + z) / (4 * freedom) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * freedom**2)
