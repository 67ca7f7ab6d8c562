"""Maximum-likelihood fits of Vasicek's model to a history of zero rates."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from entrojax._errors import InputError, StalledError
from entrojax._numerics import (
    Named,
    NoiseModel,
    Reals,
    Requirements,
    all_hold,
    concrete,
    deviation,
    fit_arrays,
    maximise,
    nan_unless,
    require_all,
    standard_errors,
)
from entrojax.core import Status, status_of
from entrojax.models.vasicek._model import RULES, Vasicek
from entrojax.models.vasicek._panel import (
    RatePanel,
    estimates,
    filter_panel,
    log_likelihood,
    starts,
)

_LONGEST_TENOR = 100
_FEWEST_DATES = 10
_NO_NOISE = 1e-7  # A thousandth of a basis point.
_REQUIREMENTS = (
    (f"A tenor is outside [0, {_LONGEST_TENOR}]", "Give tenors in years."),
    (
        "A rate is 100% or more",
        "Rates are decimals: write 4.3% as 0.043, and a missing one as NaN.",
    ),
    ("A time is not finite, or no later than the one before", "Put the oldest date first."),
    (
        "The dates are a year or more apart, and span over a century",
        "Give `times` in years, such as days / 365.25.",
    ),
    (f"Fewer than {_FEWEST_DATES} dates have a rate", "Give a longer history."),
    ("A tenor has no rates, so its noise has no estimate", "Leave it out, or share one noise."),
    ("One tenor cannot tell theta from the price of risk", "Add another, or pass risk_price=0."),
    ("`noise` is outside [0, 0.1)", "Write 5 bp as 0.0005."),
    (
        "One factor cannot fit two rates of a date exactly, so the likelihood is singular",
        "Give every tenor but one a positive `noise`, such as 0.0001.",
    ),
    ("`kappa` is not positive and finite", "Give a speed a year, such as 0.03."),
    ("`risk_price` is not finite", "Correct it."),
)


class VasicekFit(eqx.Module):
    """From `fit_vasicek`. Unless `status` is `Status.SOLVED`, every number is NaN.

    Attributes:
        model: The risk-neutral model. Its `rate` is the last date's filtered short rate.
        risk_price: The market price of risk, as `Vasicek.simulate` takes it.
        noise: The standard deviation of each tenor's measurement error, in decimals.
        std_errors: Of `kappa`, `theta`, `sigma`, `risk_price` and `noise`, by name; zero for what
            was given. They assume independent errors, and are far too small where the residuals
            persist, as those of real curves do. That of `rate` takes the rest as known.
        log_likelihood: At the estimates, for rates in decimals.
        short_rates: On each date, from the rates up to and including its own.
        residuals: Given less fitted zero rates at those short rates; NaN where missing.
        status: `SOLVED` at a strict maximum of the likelihood, `INVALID_INPUT`, or `STALLED`.
    """

    model: Vasicek
    risk_price: Float[Array, ""]
    noise: Float[Array, " tenors"]
    std_errors: dict[str, Array]
    log_likelihood: Float[Array, ""]
    short_rates: Float[Array, " dates"]
    residuals: Float[Array, "dates tenors"]
    status: Int[Array, ""]


def fit_vasicek(
    tenors: Reals,
    zero_rates: Reals,
    *,
    times: Reals,
    noise: Reals | NoiseModel = "shared",
    kappa: Reals | None = None,
    risk_price: Reals | None = None,
    throw: bool = True,
) -> VasicekFit:
    """The likeliest model for a history of zero rates, by a Kalman filter, from no starting guess.

    Each rate is the model's plus an independent normal error. The fit is differentiable in every
    number given. For many histories use `jax.vmap`.

    Args:
        tenors: In years, (tenors,).
        zero_rates: Continuously compounded decimals, (dates, tenors). NaN marks a missing one.
        times: The dates, in increasing years from any origin, (dates,). They may be uneven.
        noise: The errors' standard deviation: "shared" estimates one for all tenors, and "each" one
            for each. Or give it, as one decimal or one a tenor; one tenor's may be zero.
        kappa: The speed of mean reversion, to hold it fixed; by default it is estimated.
        risk_price: The market price of risk, as `Vasicek.simulate` takes it, to hold it fixed.
        throw: Whether a failure raises. Without it, and under `jit` or `vmap`, the fit is NaN and
            its `status` says why.

    Raises:
        InputError: A value is invalid, or the rates are too few.
        StalledError: The likelihood has no strict maximum within the model's range, or sigma is
            within two standard errors of zero there.
    """
    data = {"tenors": tenors, "zero_rates": zero_rates, "times": times}
    panel = _panel(fit_arrays(data, noise, kappa=kappa, risk_price=risk_price))
    each = isinstance(noise, str) and noise == "each"
    if throw:
        require_all(_survey(panel, each), _REQUIREMENTS)
    fit, reached = _fit(panel, each)
    if throw and concrete(fit.status) == Status.STALLED:
        raise StalledError(_why_stalled(jax.tree.map(concrete, reached), panel), fit)
    return fit


def _panel(arrays: Named) -> RatePanel:
    tenors, rates, times = arrays["tenors"], arrays["zero_rates"], arrays["times"]
    wanted = (*times.shape, *tenors.shape)
    if tenors.ndim != 1 or times.ndim != 1 or rates.shape != wanted or not rates[1:].size:
        raise InputError(
            f"`tenors`, `zero_rates` and `times` have shapes {tenors.shape}, {rates.shape} and "
            f"{times.shape}, but must be (tenors,), (dates, tenors) and (dates,), with several "
            "dates. For many histories use jax.vmap."
        )
    sizes = arrays.get("noise")
    if sizes is not None and sizes.shape not in ((), tenors.shape):
        raise InputError(f"`noise` has shape {sizes.shape}; give one number, or one a tenor.")
    sizes = None if sizes is None else jnp.broadcast_to(sizes, tenors.shape)
    return RatePanel(tenors, rates, times, sizes, arrays.get("kappa"), arrays.get("risk_price"))


@partial(jax.jit, static_argnames="each")
def _survey(panel: RatePanel, each: bool) -> Requirements:
    """In the order of `_REQUIREMENTS`."""
    tenors, rates, times, noise, kappa, risk_price = lax.stop_gradient(panel)
    present, spans = ~jnp.isnan(rates), jnp.diff(times, prepend=-jnp.inf)
    used, dates, usual = present.any(axis=0), present.any(axis=1).sum(), jnp.median(spans[1:])
    longest, shortest = jnp.where(used, tenors, 0).max(), jnp.where(used, tenors, jnp.inf).min()
    noise = jnp.full_like(tenors, _NO_NOISE) if noise is None else noise
    exact = (present & (noise == 0)[None]).sum(axis=1).max()
    speed, price = (jnp.ones(()) if value is None else value for value in (kappa, risk_price))
    return [
        ((tenors >= 0) & (tenors <= _LONGEST_TENOR), {"tenor": tenors}),
        (~(abs(rates) >= 1), {"rate": rates}),
        (jnp.isfinite(times) & ~(spans <= 0), {"time": times}),
        (~((usual > 0.9) & (times[-1] - times[0] > 100)), {"median step": usual}),
        (dates >= _FEWEST_DATES, {"dates": dates}),
        (used | (not each), {"tenor": tenors}),
        ((longest > shortest) | (risk_price is not None), {"tenor": longest}),
        ((noise >= 0) & (noise < 0.1), {"noise": noise}),
        (exact <= 1, {"exact tenors": exact}),
        ((speed > 0) & (speed < jnp.inf), {"value": speed}),
        (jnp.isfinite(price), {"value": price}),
    ]


@partial(jax.jit, static_argnames="each")
def _fit(panel: RatePanel, each: bool) -> tuple[VasicekFit, Named]:
    """The fit, and the estimates where the search ended."""
    valid = all_hold(_survey(panel, each))
    # A search on NaN ends at once, and `where` keeps it from the gradients of a batch.
    panel = jax.tree.map(lambda leaf: jnp.where(valid, leaf, jnp.nan), panel)
    maximum = maximise(log_likelihood, starts(lax.stop_gradient(panel), each), panel)
    filtered = filter_panel(maximum.parameters, panel)
    reached = estimates(maximum.parameters, panel) | {"rate": filtered.states[-1, 0]}
    errors = standard_errors(lambda free: estimates(free, panel), maximum)
    errors["rate"] = deviation(filtered.covariances[-1, 0, 0])

    model = {name: reached[name] for name in ("kappa", "theta", "sigma", "rate")}
    # Pure noise has small peaks of its own, at which the rate cannot be told from a constant.
    moving = model["sigma"] > 2 * errors["sigma"]
    solved = valid & maximum.found & RULES.hold(model) & moving
    numbers = {
        "model": Vasicek(**model),
        "risk_price": reached["risk_price"],
        "noise": reached["noise"],
        "std_errors": errors,
        "log_likelihood": filtered.log_likelihoods.sum(),
        "short_rates": filtered.states[:, 0],
        "residuals": filtered.residuals,
    }
    numbers = jax.tree.map(lambda leaf: nan_unless(solved, leaf), numbers)
    return VasicekFit(**numbers, status=status_of(valid, solved)), reached


def _why_stalled(reached: Named, panel: RatePanel) -> str:
    if panel.noise is None and (reached["noise"] < _NO_NOISE).all():
        return (
            "The model fits these rates exactly, so the likelihood grows without bound as the "
            "noise shrinks. Give the noise that the filter should assume, such as noise=0.0001."
        )
    ended = ", ".join(f"{name} {reached[name]:.4g}" for name in ("kappa", "theta", "sigma"))
    if abs(reached["theta"]) >= 1:
        return (
            f"These curves show no reversion to a mean within ±100%: the search ended at {ended}. "
            "That happens when long rates move as much as short ones. Hold the speed fixed, such "
            "as kappa=0.03, or use other dates."
        )
    return (
        f"The likelihood has no clear maximum: the search ended at {ended}. Check that the rates "
        "move by more than their noise. Use more dates or tenors, or give `noise` or `kappa`."
    )
