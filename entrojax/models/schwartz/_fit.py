"""Maximum-likelihood fits of Schwartz's model to a panel of futures prices."""

import warnings
from dataclasses import replace
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.core import Tracer
from jaxtyping import Array, Float, Int

from entrojax._errors import InputError, StalledError, UnidentifiedWarning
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
from entrojax.models.schwartz._model import PARAMETERS, SCHWARTZ_RULES, Schwartz97, law_of
from entrojax.models.schwartz._panel import (
    LEAST_KAPPA,
    FuturesPanel,
    estimates,
    filter_panel,
    kappa_at,
    log_likelihood,
    spans_of,
    start_at,
    track,
)

STARTS = (0.3, 1.0, 4.0)

_LONGEST, _FEWEST_DATES, _ROUND_DATES = 50, 10, 64
_BY_DATE = ("spots", "convenience_yields", "residuals")
# A parameter is not identified if its error exceeds half its size, and also this much.
_NEGLIGIBLE = {"mu": 0.02, "alpha": 0.02, "risk_price": 0.02, "rho": 0.2}
_REQUIREMENTS = (
    (
        "A price is not positive and finite, and the model is lognormal",
        "Replace it with NaN to leave it out.",
    ),
    (f"A price's maturity is outside [0, {_LONGEST}]", "Give the years that are left on its date."),
    ("A time is not finite, or no later than the one before", "Put the oldest date first."),
    ("The dates span over two centuries", "Give `times` in years, such as days / 365."),
    (f"Fewer than {_FEWEST_DATES} dates have two maturities", "Give more dates or contracts."),
    ("A contract has no prices, so its noise has no estimate", "Leave it out, or share one noise."),
    ("`noise` is outside [0, 1)", "Write 0.5% as 0.005."),
    (
        "Two factors cannot fit three prices of a date exactly, so the likelihood is singular",
        "Give every contract but two a positive `noise`.",
    ),
    ("`rate` is outside (−1, 1)", "Write 3% as 0.03."),
    ("`kappa`, or one of `starts`, is outside (0, 100)", "Give a speed a year, such as 1."),
    ("`rho` is outside (−1, 1)", "Give a correlation."),
)


class SchwartzFit(eqx.Module):
    """From `fit_schwartz97`. Unless `status` is `Status.SOLVED`, every number is NaN.

    Attributes:
        model: With the last date's filtered spot price and convenience yield.
        mu: The spot's total return a year in the real world.
        noise: The standard deviation of each contract's error in its log price.
        std_errors: Of `mu`, `noise` and the model's parameters, by name; zero for what was given.
            They assume independent errors, and are too small where residuals persist, as real ones
            do. Those of the two states take the rest as known.
        log_likelihood: At the estimates, for log prices.
        spots: On each date, from the prices up to and including its own.
        convenience_yields: Likewise.
        residuals: Given less fitted log prices at those states; NaN where missing.
        status: `SOLVED` at a strict maximum of the likelihood, `INVALID_INPUT`, or `STALLED`.
    """

    model: Schwartz97
    mu: Float[Array, ""]
    noise: Float[Array, " contracts"]
    std_errors: dict[str, Array]
    log_likelihood: Float[Array, ""]
    spots: Float[Array, " dates"]
    convenience_yields: Float[Array, " dates"]
    residuals: Float[Array, "dates contracts"]
    status: Int[Array, ""]


def fit_schwartz97(
    maturities: Reals,
    prices: Reals,
    *,
    times: Reals,
    rate: Reals,
    noise: Reals | NoiseModel = "each",
    kappa: Reals | None = None,
    rho: Reals | None = None,
    starts: Reals = STARTS,
    throw: bool = True,
) -> SchwartzFit:
    """The likeliest model for a history of futures prices, by a Kalman filter.

    Each log price is the model's plus an independent normal error. The fit is differentiable in
    every number given. For many histories use `jax.vmap`.

    Args:
        maturities: The years left of each contract: (dates, contracts) if they roll, or
            (contracts,).
        prices: (dates, contracts). NaN marks a missing one.
        times: The dates, in increasing years from any origin, (dates,). They may be uneven.
        rate: The interest rate. Futures cannot tell it from the level of the convenience yield.
        noise: The errors' standard deviation: "each" estimates one for each contract, and "shared"
            one for all. Or give it, as one number or one a contract; two may be zero.
        kappa: To hold it fixed; by default it is estimated, as 0.01 or more.
        rho: To hold it fixed.
        starts: The kappas to search from, (starts,). The likeliest end is kept.
        throw: Whether a failure raises. Without it, and under `jit` or `vmap`, the fit is NaN and
            its `status` says why.

    Raises:
        InputError: A value is invalid, or the prices are too few.
        StalledError: The likelihood has no strict maximum within the model's range.

    Warns:
        UnidentifiedWarning: With `throw`, naming each parameter whose error is over half its size.
    """
    noise = "shared" if noise is None else noise
    data = {"maturities": maturities, "prices": prices, "times": times, "rate": rate}
    arrays = _shaped(fit_arrays(data | {"starts": starts}, noise, kappa=kappa, rho=rho))
    each = isinstance(noise, str) and noise == "each"
    survey, dates = _survey(arrays, each), len(arrays["times"])
    if throw:
        require_all(survey, _REQUIREMENTS)
    fit, reached = _fit(panel_of(_padded(arrays)), arrays["starts"], all_hold(survey), each)
    fit = replace(fit, **{name: getattr(fit, name)[:dates] for name in _BY_DATE})
    if throw and (status := concrete(fit.status)) is not None:
        if status == Status.STALLED:
            raise StalledError(_why_stalled(jax.tree.map(concrete, reached)), fit)
        if words := unidentified(fit):
            warnings.warn(words, UnidentifiedWarning, stacklevel=2)
    return fit


def _shaped(arrays: Named) -> Named:
    prices, maturities, times = arrays["prices"], arrays["maturities"], arrays["times"]
    shape = prices.shape
    if (
        len(shape) != 2
        or times.shape != shape[:1]
        or maturities.shape not in (shape, shape[1:])
        or not prices[1:].size
    ):
        raise InputError(
            f"`maturities`, `prices` and `times` have shapes {maturities.shape}, {shape} and "
            f"{times.shape}, but must be (dates, contracts) or (contracts,), (dates, contracts) "
            "and (dates,), with several dates. For many histories use jax.vmap."
        )
    noise, rate = arrays.get("noise"), arrays["rate"]
    if noise is not None and noise.shape not in ((), shape[1:]):
        raise InputError(f"`noise` has shape {noise.shape}; give one number, or one a contract.")
    if rate.ndim:
        raise InputError(f"`rate` has shape {rate.shape}, but must be one number.")
    starts = arrays.get("kappa", arrays["starts"]).ravel()
    if not starts.size:
        raise InputError("`starts` is empty. Give one or more kappas.")
    maturities = jnp.where(jnp.isnan(prices), 0, jnp.broadcast_to(maturities, shape))
    return arrays | {"maturities": maturities, "starts": starts}


def _padded(arrays: Named) -> Named:
    """With dates on which no time passes and nothing is seen, so that one more seldom compiles."""
    if any(isinstance(each, Tracer) for each in arrays.values()):
        return arrays
    more = 0, -len(arrays["times"]) % _ROUND_DATES
    return arrays | {
        "times": jnp.pad(arrays["times"], more, "edge"),
        "prices": jnp.pad(arrays["prices"], (more, (0, 0)), constant_values=jnp.nan),
        "maturities": jnp.pad(arrays["maturities"], (more, (0, 0))),
    }


def panel_of(arrays: Named) -> FuturesPanel:
    prices, times = arrays["prices"], arrays["times"]
    missing = jnp.isnan(prices)
    return FuturesPanel(
        jnp.where(missing, jnp.nan, jnp.log(jnp.where(missing, 1, prices))),
        spans_of(arrays["maturities"]),
        spans_of(jnp.diff(times, prepend=times[0])),
        arrays["rate"],
        *(arrays.get(name) for name in ("noise", "kappa", "rho")),
    )


@partial(jax.jit, static_argnames="each")
def _survey(arrays: Named, each: bool) -> Requirements:
    """In the order of `_REQUIREMENTS`."""
    arrays = lax.stop_gradient(arrays)
    prices, left, times, starts = (arrays[x] for x in ("prices", "maturities", "times", "starts"))
    present, one = ~jnp.isnan(prices), jnp.ones((), prices.dtype)
    longest, shortest = (
        left.max(1, initial=0, where=present),
        left.min(1, initial=jnp.inf, where=present),
    )
    dates = (longest > shortest).sum()
    noise = jnp.broadcast_to(arrays.get("noise", one / 2), prices.shape[1:])
    exact, rho = (present & (noise == 0)[None]).sum(axis=1).max(), arrays.get("rho", one / 2)
    return [
        (~present | ((prices > 0) & (prices < jnp.inf)), {"price": prices}),
        ((left >= 0) & (left <= _LONGEST), {"maturity": left}),
        (jnp.isfinite(times) & ~(jnp.diff(times, prepend=-jnp.inf) <= 0), {"time": times}),
        (times[-1] - times[0] <= 200, {"span": times[-1] - times[0]}),
        (dates >= _FEWEST_DATES, {"dates": dates}),
        (present.any(axis=0) | (not each), {"prices": present.sum(axis=0)}),
        ((noise >= 0) & (noise < 1), {"noise": noise}),
        (exact <= 2, {"exact contracts": exact}),
        (abs(arrays["rate"]) < 1, {"value": arrays["rate"]}),
        ((starts > 0) & (starts < 100), {"value": starts}),
        (abs(rho) < 1, {"value": rho}),
    ]


@partial(jax.jit, static_argnames="each")
def _fit(panel: FuturesPanel, starts: Array, valid: Array, each: bool) -> tuple[SchwartzFit, Named]:
    """The fit, and the estimates where the search ended."""
    # A search on NaN ends at once, and `where` keeps it from the gradients of a batch.
    panel = jax.tree.map(
        lambda x: jnp.where(valid, x, jnp.nan) if jnp.issubdtype(x.dtype, jnp.floating) else x,
        panel,
    )
    fixed, kappas = lax.stop_gradient((panel, starts))
    maximum = maximise(log_likelihood, lax.map(lambda x: start_at(x, fixed, each), kappas), panel)
    filtered = filter_panel(maximum.parameters, panel)
    spots, yields = jnp.exp(filtered.states[:, 0]), filtered.states[:, 1]
    reached = estimates(maximum.parameters, panel)
    reached |= {"spot": spots[-1], "convenience_yield": yields[-1], "rate": panel.rate}
    errors = standard_errors(lambda free: estimates(free, panel), maximum)
    if panel.kappa is None:
        # The slope is zero at the floor, where the error is the rise that costs ½ in likelihood.
        own = standard_errors(lambda free: free["kappa"], maximum)
        errors["kappa"] = jnp.hypot(errors["kappa"], kappa_at(own) - LEAST_KAPPA)
    doubts = deviation(filtered.covariances[-1].diagonal())
    errors |= {"spot": spots[-1] * doubts[0], "convenience_yield": doubts[1]}

    model = {name: reached[name] for name in PARAMETERS}
    solved = valid & maximum.found & SCHWARTZ_RULES.hold(model)
    numbers = {
        "model": Schwartz97(**model),
        "mu": reached["mu"],
        "noise": reached["noise"],
        "std_errors": errors,
        "log_likelihood": filtered.log_likelihoods.sum(),
        "spots": spots,
        "convenience_yields": yields,
        "residuals": filtered.residuals,
    }
    numbers = jax.tree.map(lambda leaf: nan_unless(solved, leaf), numbers)
    return SchwartzFit(**numbers, status=status_of(valid, solved)), reached


def follow(
    fit: SchwartzFit, maturities: Reals, prices: Reals, times: Reals
) -> tuple[Array, Array, Array]:
    """A fit's states, residuals and errors of forecast, on a history that may run past its own."""
    arrays = {"maturities": maturities, "prices": prices, "times": times, "rate": fit.model.rate}
    given = {name: getattr(fit.model, name) for name in PARAMETERS}
    laws = law_of(given | {"mu": fit.mu}), law_of(given)
    return track(*laws, fit.noise, panel_of(jax.tree.map(jnp.asarray, arrays)))


def unidentified(fit: SchwartzFit) -> str:
    """The warning's words, or none. It is not for a fit under `jit` or `vmap`."""
    fit = jax.tree.map(concrete, fit)
    vague = {}
    for name in ("mu", *PARAMETERS[3:]):
        value = fit.mu if name == "mu" else getattr(fit.model, name)
        error = fit.std_errors[name]
        if error > max(abs(value) / 2, _NEGLIGIBLE.get(name, 0)):
            vague[name] = f"{name} ({value:.3g} ± {error:.2g})"
    floored = fit.std_errors["kappa"] and fit.model.kappa < 1.01 * LEAST_KAPPA
    words = (
        f"The yield shows no reversion: kappa ends at its floor of {LEAST_KAPPA}, so volatilities "
        "far beyond the longest contract are too high. Add longer contracts, or fix `kappa`. "
    ) * bool(floored)
    if not vague:
        return words.strip()
    harmless = vague.keys() <= {"mu", "alpha", "risk_price"}
    effect = "These real-world drifts move no price, and only more years would settle them."
    effect = effect if harmless else "Option prices depend on them; use more dates or contracts."
    return f"{words}The history does not identify {', '.join(vague.values())}. {effect}"


def _why_stalled(reached: Named) -> str:
    ended = ", ".join(
        f"{name} {reached[name]:.3g}" for name in ("kappa", "spot_vol", "yield_vol", "rho")
    )
    remedy = "Use more dates or contracts, or give `noise`, `kappa` or `rho`"
    if abs(reached["rho"]) > 0.999:
        remedy = "The two factors move as one, so fix `rho`, as at 0.99"
    elif (reached["noise"] < 1e-6).sum() > 2:
        remedy = "The model fits the prices exactly, so give a `noise`, such as 0.001"
    return f"The likelihood has no clear maximum: the search ended at {ended}. {remedy}."
