"""The engine's results with pandas labels: prices and hedges, and model risk."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from entrojax._errors import InputError, StalledError, listing
from entrojax._numerics import Reals, as_floats, concrete, require_real
from entrojax.core import Fit, Fits, Status, divergence_of, fit_of, instrument_names, require_rows
from entrojax.products.shared._inputs import Progress
from entrojax.products.shared._report import Report

_USUAL_ROOM = (0.001, 0.01, 0.1)  # Beyond the fit's own divergence.


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ModelRisk(Report):
    """From `model_risk`.

    Attributes:
        by_gamma: A row for each `claim` and `gamma`: its `price` and `std_error`, and that fit's
            `effective_scenarios` and `status`.
        bounds: A row for each `claim` and `divergence`: its `lowest` and `highest` price, and
            between them the fit's own `price`.
        diagnosis: What was done, in words, by topic.
        notes: What to know before trusting it.
    """

    by_gamma: pd.DataFrame
    bounds: pd.DataFrame

    def _shown(self) -> list[pd.DataFrame]:
        return [self.by_gamma, self.bounds]


def price_table(fit: Fit | Fits, claims: Reals | Mapping[str, Reals]) -> pd.DataFrame:
    """Each claim's `price`, `std_error`, and `hedge_` in each instrument, with their labels.

    Args:
        fit: From `calibrate`; or from `calibrate_many`, which gives a row for each date and claim.
        claims: Discounted payoffs: a DataFrame, Series or dictionary, or an array as for `price`.
    """
    names, payoffs = _claims(fit, claims, (Fit, Fits))
    index = names
    if isinstance(fit, Fits):
        dates = pd.Index(fit._dates or range(len(fit)), name="date", tupleize_cols=False)
        index = pd.MultiIndex.from_product([dates, names])
    columns = ["price", "std_error", *(f"hedge_{name}" for name in instrument_names(fit))]
    price, std_error = np.asarray(fit.price(payoffs)), np.asarray(fit.std_error(payoffs))
    parts = price[..., None], std_error[..., None], fit.hedge(payoffs)
    return pd.DataFrame(np.concatenate(parts, axis=-1).reshape(len(index), -1), index, columns)


def model_risk(
    fit: Fit,
    claims: Reals | Mapping[str, Reals],
    *,
    gammas: Sequence[float] = (-1.0, -0.5, 0.0, 0.5, 1.0),
    divergences: float | Sequence[float] | None = None,
    excess: float | Sequence[float] | None = None,
    progress: Progress | None = None,
) -> ModelRisk:
    """How far the quotes leave claims' prices open. `Fit.price_range` is its traceable form.

    Args:
        fit: A solved one, whose scenarios, prior and quotes are used.
        claims: As for `price_table`.
        gammas: To calibrate again with.
        divergences: From the prior, by the fit's γ and with the penalty of any noisy quotes. Each
            gives the extreme prices of all weights within it that meet the quotes. By default they
            are 0.001, 0.01 and 0.1 more than the fit's `total_divergence`, which is the least.
        excess: The same, counted from that least.
        progress: Called with the number of divergences done, and of all.

    Raises:
        InputError: The fit is not solved, or a divergence is below its own.
        StalledError: An extreme price needs weights that the solver cannot reach.
    """
    names, payoffs = _claims(fit, claims, (Fit,))
    if fit.status != Status.SOLVED:
        raise InputError(f"`fit` has no weights. {fit.message}")
    if divergences is not None and excess is not None:
        raise InputError("`divergences` and `excess` say the same in two ways. Give one of them.")
    least, gammas = float(fit.total_divergence), _numbers("gammas", gammas)
    if divergences is None:
        rooms = _numbers("excess", _USUAL_ROOM if excess is None else excess)
        limits = [least + room for room in rooms]
    else:
        limits = _numbers("divergences", divergences)
        rooms = [max(limit - least, 0) for limit in limits]
        if min(limits) < least * (1 - 1e-9):
            raise InputError(
                f"No weights within a divergence of {min(limits):.6g} meet the quotes, which need "
                f"{least:.6g} with the penalty of any noise. Raise `divergences`, or give `excess`."
            )
    prices, bounds = fit.price(payoffs), []
    for done, room in enumerate(rooms, 1):
        low, high = fit.price_range(payoffs, room)
        if lost := list(map(str, names[np.isnan(low + high)])):
            raise StalledError(
                f"The search for the extreme prices of {listing(lost)} stalls at an excess of "
                f"{room:.6g}. Choose smaller `divergences` or `excess`, or a gamma nearer to 0."
            )
        bounds.append(np.column_stack([low, prices, high]))
        if progress:
            progress(done, len(rooms))
    bounds = np.stack(bounds, axis=1).reshape(-1, 3).astype(float)

    def index(name: str, values: list[float]) -> pd.MultiIndex:
        return pd.MultiIndex.from_product([names, values], names=["claim", name])

    by_gamma = pd.concat([_under(fit, gamma, payoffs) for gamma in gammas])
    by_gamma = by_gamma.sort_index(kind="stable").set_axis(index("gamma", gammas))
    unsolved = by_gamma.loc[by_gamma["status"] != "solved"].index
    notes = []
    if failed := [f"{gamma:g}" for gamma in unsolved.unique("gamma")]:
        notes.append(f"No weights were found at gamma {listing(failed)}, so those are blank.")
    return ModelRisk(
        by_gamma=by_gamma,
        bounds=pd.DataFrame(bounds, index("divergence", limits), ["lowest", "price", "highest"]),
        diagnosis={
            "Divergence": f"the quotes need {least:.4g}; bounds are on these scenarios only"
        },
        notes=tuple(notes),
    )


def _numbers(name: str, given: float | Sequence[float]) -> list[float]:
    values = np.ravel(given).tolist()
    for value in values or [None]:
        require_real(name, value)
    return values


def _under(fit: Fit, gamma: float, payoffs: Array) -> pd.DataFrame:
    # As an array, so that every γ shares one compiled solver.
    shape = divergence_of(jnp.asarray(gamma, payoffs.dtype), payoffs)
    other = replace(fit_of(replace(fit._problem, divergence=shape)), _group=fit._group)
    columns = {"price": other.price(payoffs), "std_error": other.std_error(payoffs)}
    return pd.DataFrame({name: np.asarray(x) for name, x in columns.items()}).assign(
        effective_scenarios=float(other.effective_scenarios),
        status=Status(int(other.status)).name.lower(),
    )


def _claims(
    fit: Fit | Fits, claims: Reals | Mapping[str, Reals], kinds: tuple[type, ...]
) -> tuple[pd.Index, Array]:
    status = concrete(fit.status) if isinstance(fit, kinds) else None
    if status is None or status.ndim != isinstance(fit, Fits):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise InputError(f"`fit` must be one {wanted}, from outside jit and vmap.")
    names = getattr(claims, "columns", None)
    if isinstance(claims, pd.Series) and claims.name is not None:
        names = [claims.name]
    if isinstance(claims, Mapping):
        names, each = list(claims), as_floats(**{f"claims[{k!r}]": x for k, x in claims.items()})
        if not each or any(x.shape != fit._problem.prior.shape[-1:] for x in each):
            raise InputError("Each of `claims` must be one payoff, with a value for each scenario.")
        for name, claim in claims.items():
            require_rows(f"claims[{name!r}]", claim, fit._rows)
        claims = jnp.stack(each, axis=1)
    require_rows("claims", claims, fit._rows)
    (payoffs,) = as_floats(claims=claims)
    payoffs = payoffs.reshape(-1, 1) if payoffs.ndim < 2 else payoffs
    names = range(payoffs.shape[1]) if names is None else names
    index = pd.Index(list(names), name="claim", tupleize_cols=False)
    return index, payoffs.astype(fit._problem.prior.dtype)
