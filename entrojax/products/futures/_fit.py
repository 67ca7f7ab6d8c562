"""Schwartz's model from a table of futures prices."""

import datetime
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple, Unpack

import jax
import numpy as np
import pandas as pd

from entrojax._errors import InputError, UnidentifiedWarning
from entrojax.contracts._times import DateLike, OneOrMore
from entrojax.io.markets._futures import FuturesHistory
from entrojax.io.tables._cells import parse_decimal, parse_number
from entrojax.io.tables._dates import parse_date_option
from entrojax.io.tables._reading import Reading
from entrojax.io.tables._sources import Source
from entrojax.models.schwartz._fit import SchwartzFit, fit_schwartz97, follow, unidentified
from entrojax.models.schwartz._model import PARAMETERS, Schwartz97
from entrojax.models.schwartz._seasons import expiry_months, seasonal_premia
from entrojax.products.futures._model import FuturesModel
from entrojax.products.futures._terms import read_panel
from entrojax.products.shared._inputs import Inputs, RateLike, Tenors, parse_option
from entrojax.products.shared._report import Report, figures

_EXAMPLE_LABEL = "built-in example: simulated prices"
_PERSISTENT = 0.5
_SEASONAL = 0.015  # The deviation of the logarithms of premia that deserve a note.


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FuturesFit(Report):
    """From `fit_futures`. Errors are in log prices, so 0.01 is 1%.

    Attributes:
        model: As of the last date: to price, hedge and save.
        parameters: A row a parameter: `estimate` and `std_error`, which is zero if it was given.
        contracts: A row a contract: its mean `maturity`, its `noise` and `noise_std_error`, and its
            residuals' `bias`, `rmse` and `autocorrelation`.
        states: A row a date: the filtered `spot`, without seasons, and `convenience_yield`.
        residuals: A row a date and a column a contract: the market less the model, at those states.
        errors: A row for each `sample`, "fit" or "test", and each of `seasonal`: its `dates`, the
            residuals' `rmse`, and `forecast_rmse`, for prices forecast from the date before.
        log_likelihood: Of the log prices that were fitted.
        diagnosis: What was read, assumed and achieved, in words, by topic.
        notes: What to know before trusting it.
    """

    model: FuturesModel
    parameters: pd.DataFrame
    contracts: pd.DataFrame
    states: pd.DataFrame
    residuals: pd.DataFrame
    errors: pd.DataFrame
    log_likelihood: float


class _Track(NamedTuple):
    fit: SchwartzFit
    premia: np.ndarray | None
    states: np.ndarray
    residuals: np.ndarray
    surprises: np.ndarray


def fit_futures(
    history: Source | None = None,
    *,
    days: Source | None = None,
    maturities: Tenors | None = None,
    contracts: OneOrMore[int | str] | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    rate: RateLike = 0.03,
    seasonal: bool = False,
    test_from: DateLike | None = None,
    noise: RateLike = "each",
    kappa: float | str | None = None,
    rho: float | str | None = None,
    **reading: Unpack[Reading],
) -> FuturesFit:
    """Fit Schwartz's two-factor model to a history of futures, by maximum likelihood in float64.

    Args:
        history: `date,F1,F2,…,ttm1,ttm2,…`, with calendar days left; or `date,expiry,price`; or
            prices under their expiry dates or their tenors. By default, a simulated example.
        days: The days left, in a table like that of the prices, if they are not beside them.
        maturities: A tenor for each column, if they never change.
        contracts: Which to fit, by name or by place from the nearest, like "2-12".
        start: The first date to use.
        end: The last.
        rate: The interest rate, which discounts options. Futures cannot tell it from the yield.
        seasonal: Whether to remove a premium for each month of expiry, fit, and put it back.
        test_from: The first date that no estimate may see. With `seasonal`, the model without
            seasons is fitted and tested too.
        noise: The errors' deviation: "each" estimates one a contract, "shared" one for all; or
            give it, like "0.5%".
        kappa: To hold it fixed.
        rho: Likewise.
        **reading: As for `read_market`.

    Raises:
        InputError: The table cannot be read, or is too small.
        StalledError: The likelihood has no clear maximum.

    Warns:
        UnidentifiedWarning: The history leaves a parameter too uncertain.
    """
    files = Inputs(reading, fit_futures)
    options = {"rate": parse_option("rate", rate, parse_decimal), "noise": noise}
    if not (isinstance(noise, str) and noise in ("each", "shared")):
        options["noise"] = parse_option("noise", noise, parse_decimal)
    for name, value in {"kappa": kappa, "rho": rho}.items():
        if value is not None:
            options[name] = parse_option(name, value, parse_number).value
    with jax.enable_x64(True):
        source = _example_history() if history is None else history
        past = read_panel(files, source, days, maturities, contracts, start, end)
        known = len(past.dates)
        if test_from is not None:
            known = int(np.searchsorted(past.dates, parse_date_option("test_from", test_from)))
            if not 2 <= known < len(past.dates):
                raise InputError(
                    f"`test_from` must be between {past.dates[1]} and {past.dates[-1]}."
                )
        kinds = (True, False) if seasonal and test_from is not None else (bool(seasonal),)
        tracks = [_track(past, known, kind, options) for kind in kinds]
        if words := unidentified(tracks[0].fit):
            warnings.warn(words, UnidentifiedWarning, stacklevel=2)
        read = {"History": _EXAMPLE_LABEL} if history is None else files.findings()
        return _result(past, known, tracks, read, files.notes)


def fit_text(found: FuturesFit) -> str:
    contracts, errors = found.contracts.copy(), found.errors.copy()
    contracts[["noise", "noise_std_error", "bias", "rmse"]] *= 100
    errors[["rmse", "forecast_rmse"]] *= 100
    spot, held = found.states.iloc[-1]
    state = f"On {found.model.date} the spot price is {spot:.6g}, and the yield {held:.2%}."
    blocks = (
        figures(found.parameters.reset_index(names="parameter"), state),
        figures(contracts.reset_index(), "Errors are in percent of the price.", digits=3),
        figures(errors, "Likewise. A forecast is from the date before.", digits=3),
    )
    return "\n\n".join(blocks)


def _track(past: FuturesHistory, known: int, seasonal: bool, options: dict[str, Any]) -> _Track:
    prices, left, premia = past.prices, np.nan_to_num(past.maturities), None
    if seasonal:
        months = expiry_months(past.dates[:, None], left)
        premia = seasonal_premia(prices[:known], left[:known], months[:known])
        prices = prices / premia[months]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnidentifiedWarning)
        fit = fit_schwartz97(left[:known], prices[:known], times=past.times[:known], **options)
    return _Track(
        jax.device_get(fit), premia, *jax.device_get(follow(fit, left, prices, past.times))
    )


def _result(
    past: FuturesHistory, known: int, tracks: list[_Track], read: dict[str, str], notes: list[str]
) -> FuturesFit:
    fit, premia, states, residuals, _ = tracks[0]
    index = pd.DatetimeIndex(past.dates.astype("datetime64[us]"), name="date")
    states = pd.DataFrame({"spot": np.exp(states[:, 0]), "convenience_yield": states[:, 1]}, index)
    residuals = pd.DataFrame(residuals, index, past.names)
    values = {name: getattr(fit.model, name) for name in PARAMETERS} | states.iloc[-1].to_dict()
    errors = {name: fit.std_errors[name] for name in ("mu", *PARAMETERS[3:])}
    last, span = ~np.isnan(past.prices[-1]), f"{past.dates[0]} to {past.dates[known - 1]}"
    model = FuturesModel(
        parameters=values,
        date=past.dates[-1].item(),
        mu=float(fit.mu),
        premia=None if premia is None else tuple(premia),
        curve=dict(zip(past.maturities[-1, last], past.prices[-1, last], strict=True)),
        std_errors={name: float(error) for name, error in errors.items()},
        fitted_to=past.dates[known - 1].item(),
        label=read.get("History", f"fitted from {span}"),
    )
    estimates = {name: float(values.get(name, fit.mu)) for name in errors}
    centred = residuals - residuals.mean()
    contracts = {"maturity": np.nanmean(past.maturities, axis=0), "noise": fit.noise}
    contracts |= {"noise_std_error": fit.std_errors["noise"], "bias": residuals.mean()}
    contracts["rmse"] = (residuals**2).mean() ** 0.5
    contracts["autocorrelation"] = (centred * centred.shift()).mean() / (centred**2).mean()
    contracts = pd.DataFrame(contracts, past.names).rename_axis("contract")
    diagnosis = read | {
        "Fitted": f"{len(past.names)} contracts on {known:,} dates, {span}",
        "Rate": f"{values['rate']:.3%}, which is not estimated",
        "Log-likelihood": f"{fit.log_likelihood:,.2f}",
    }
    if premia is not None:
        months = (
            f"{datetime.date(2000, 1 + at, 1):%b} {x - 1:+.1%}" for at, x in enumerate(premia)
        )
        diagnosis["Premia by expiry"] = ", ".join(months)
    return FuturesFit(
        model=model,
        parameters=pd.DataFrame({"estimate": estimates, "std_error": model.std_errors}),
        contracts=contracts,
        states=states,
        residuals=residuals,
        errors=_errors(tracks, known),
        log_likelihood=float(fit.log_likelihood),
        diagnosis=diagnosis,
        notes=(*notes, *_doubts(past, contracts, premia is not None)),
    )


def _errors(tracks: list[_Track], known: int) -> pd.DataFrame:
    def size(errors: np.ndarray) -> float:
        return float(np.sqrt(np.nanmean(errors**2)))

    return pd.DataFrame(
        {
            "sample": sample,
            "seasonal": track.premia is not None,
            "dates": len(track.residuals[rows]),
            "rmse": size(track.residuals[rows]),
            "forecast_rmse": size(track.surprises[rows]),
        }
        for sample, rows in (("fit", slice(known)), ("test", slice(known, None)))
        for track in tracks
        if len(track.residuals[rows])
    )


def _doubts(past: FuturesHistory, contracts: pd.DataFrame, seasonal: bool) -> list[str]:
    notes = []
    if (persistence := np.nanmedian(contracts["autocorrelation"].to_numpy())) > _PERSISTENT:
        notes.append(
            f"Residuals persist (autocorrelation {persistence:.2f}), so the standard errors are "
            "too small. See how far the estimates move with another `noise` or `contracts`."
        )
    if not seasonal:
        months = expiry_months(past.dates[:, None], past.maturities)
        try:
            premia = seasonal_premia(past.prices, past.maturities, months)
        except InputError:
            return notes
        if np.log(premia).std() > _SEASONAL:
            notes.append(
                f"Prices look seasonal, by {premia.min() - 1:+.0%} to {premia.max() - 1:+.0%}, "
                "which the fit takes for volatility. Set `seasonal`."
            )
    return notes


def _example_history() -> pd.DataFrame:
    """Three years of Wednesdays, and contracts that expire every other month."""
    model = Schwartz97(
        **{"spot": 80, "convenience_yield": 0.05, "rate": 0.03, "spot_vol": 0.3, "kappa": 1.5},
        **{"alpha": 0.05, "yield_vol": 0.4, "rho": 0.6, "risk_price": 0.04},
    )
    day, month = np.timedelta64(1, "D"), np.timedelta64(1, "M")
    dates = np.datetime64("2021-01-06") + 7 * day * np.arange(156)
    ends = np.datetime64("2021-01") + 2 * month * np.arange(30) + 19 * day
    days = (ends[np.searchsorted(ends, dates)[:, None] + np.arange(8)] - dates[:, None]).astype(int)
    paths = model.simulate(jax.random.key(0), 1, 7 * np.arange(156) / 365, mu=0.08)
    states = {name: np.asarray(x).T for name, x in paths._asdict().items()}
    prices = np.asarray(Schwartz97(**vars(model) | states).futures(days / 365))
    prices = prices * np.exp(np.random.default_rng(0).normal(0, 0.003, prices.shape))
    names = [f"F{at}" for at in range(1, 9)]
    return FuturesHistory(dates, prices.round(2), days / 365, names, True, []).frame()
