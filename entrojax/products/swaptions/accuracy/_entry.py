"""`accuracy_study`: how near three ways of pricing from a history come to the true price."""

from dataclasses import dataclass
from typing import get_args

import numpy as np
import pandas as pd

from entrojax._errors import InputError
from entrojax._numerics import require_choice, require_whole
from entrojax.models.history._changes import Sampling
from entrojax.products.shared._inputs import Progress, parse_noise, parse_option
from entrojax.products.shared._report import Report
from entrojax.products.swaptions._terms import read_method, require_room_for_smiles
from entrojax.products.swaptions.accuracy import _paper as paper
from entrojax.products.swaptions.accuracy._trials import (
    ASSUMED_NOISE,
    DAYS,
    METHODS,
    MONEYNESS,
    RATE,
    TENOR,
    TRIAL_EXPIRIES,
    TRUE_PARAMETERS,
    Experiment,
    HistoryEnd,
    TrialPrices,
    run_trials,
)

_SWAPTION = ["method", "expiry", "moneyness"]
_MOST_TRIALS = 100_000
_LEAST_NOISE, _MOST_NOISE = 1e-6, 0.01


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AccuracyStudy(Report):
    """From `accuracy_study`. An error is a price over the true one, less one.

    The methods are HVM, a Vasicek model fitted to the history; CAN, canonical valuation; and REA,
    the relative entropy approach. Moneyness is the forward over the strike. Means are over the
    `trials` that gave a result, and `failed` counts the rest.

    Attributes:
        parameters: A row a `parameter`, as in the paper's Table 5.1: `true_value`, the `mean` and
            `deviation` of its estimates, the mean's `std_error`, `paper_mean`, `paper_deviation`,
            `trials` and `failed`.
        errors: A row a `method`, `expiry` and `moneyness`, as in Tables 5.2 and 5.3: the mean
            absolute error `mape` and the mean error `mpe`, then `mape_std_error`, `mpe_std_error`,
            `paper_mape`, `paper_mpe`, `trials` and `failed`.
        prices: A row a `trial` and each of those: `strike`, `true_price`, `price` and `error`. The
            last two are NaN where the method failed.
        diagnosis: What was simulated and assumed, in words, by topic.
        notes: What failed.
    """

    parameters: pd.DataFrame
    errors: pd.DataFrame
    prices: pd.DataFrame

    def _shown(self) -> list[pd.DataFrame]:
        return [self.errors]


def accuracy_study(
    *,
    trials: int = 500,
    scenarios: int = 10_000,
    gamma: float = 0.0,
    rescale: bool = True,
    anchor: HistoryEnd = "today",
    yield_noise: float | str = 0.0,
    seed: int = 0,
    progress: Progress | None = None,
) -> AccuracyStudy:
    """Price receiver swaptions from simulated Vasicek histories, and compare with the true prices.

    A method that fails in a trial is counted and noted, and leaves the others as they are.

    Args:
        trials: How many independent histories.
        scenarios: How many are drawn for each expiry of each trial.
        gamma: The Cressie–Read exponent, as in `calibrate`.
        rescale: Whether scenarios are centred and scaled to the price at the money before they are
            reweighted. False is the recipe of Jackson (2016).
        anchor: Whether the short rate is 6% "today" or at the "start" of the history.
        yield_noise: The standard deviation of errors added to the zero rates that Vasicek's model
            is fitted to, like 0.001 or "10bp". With none, the filter assumes 1 bp.
        seed: One seed gives one answer, and more trials keep the earlier ones.
        progress: Called with the number of trials done, and of all.

    Raises:
        InputError: An option cannot be used.
    """
    require_whole("trials", trials, 1)
    if trials > _MOST_TRIALS:
        raise InputError(f"`trials` is {trials:,}; ask for {_MOST_TRIALS:,} or fewer.")
    require_choice("anchor", anchor, get_args(HistoryEnd))
    noise = parse_option("yield_noise", yield_noise, parse_noise)
    if noise and not _LEAST_NOISE <= noise <= _MOST_NOISE:
        raise InputError(f"`yield_noise` is {yield_noise!r}; give 0, or from 0.01bp to 100bp.")
    method = read_method("canonical", Sampling("independent"), rescale, scenarios, gamma, seed)
    require_room_for_smiles(method, len(MONEYNESS), 1)

    design = Experiment(method, anchor, noise)
    done = run_trials(design, int(trials), progress or (lambda _, __: None))
    return tabulate(done, design)


def tabulate(trials: TrialPrices, design: Experiment) -> AccuracyStudy:
    prices = _prices(trials)
    return AccuracyStudy(
        parameters=_parameters(trials),
        errors=_errors(prices),
        prices=prices,
        diagnosis=_diagnosis(design, len(trials.prices)),
        notes=_notes(trials),
    )


def _prices(trials: TrialPrices) -> pd.DataFrame:
    axes = [range(len(trials.prices)), METHODS, TRIAL_EXPIRIES, MONEYNESS]
    rows = pd.MultiIndex.from_product(axes, names=["trial", *_SWAPTION])
    true = trials.true_prices[:, None]
    columns = {
        "strike": trials.strikes[:, None],
        "true_price": true,
        "price": trials.prices,
        "error": trials.prices / true - 1,
    }
    shape = trials.prices.shape
    flat = {name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()}
    return pd.DataFrame(flat, rows).reset_index()


def _errors(prices: pd.DataFrame) -> pd.DataFrame:
    grouped = prices.assign(miss=prices["error"].abs()).groupby(_SWAPTION, sort=False)
    signed, absolute = grouped["error"], grouped["miss"]
    columns = {
        "mape": absolute.mean(),
        "mpe": signed.mean(),
        "mape_std_error": absolute.sem(),
        "mpe_std_error": signed.sem(),
        "paper_mape": paper.MEAN_ABSOLUTE_ERRORS.ravel(),
        "paper_mpe": paper.MEAN_ERRORS.ravel(),
        "trials": signed.count(),
        "failed": signed.size() - signed.count(),
    }
    return pd.DataFrame(columns).reset_index()


def _parameters(trials: TrialPrices) -> pd.DataFrame:
    estimates = pd.DataFrame(trials.estimates)
    columns = {
        "parameter": list(TRUE_PARAMETERS),
        "true_value": list(TRUE_PARAMETERS.values()),
        "mean": estimates.mean(),
        "deviation": estimates.std(),
        "std_error": estimates.sem(),
        "paper_mean": paper.ESTIMATE_MEANS,
        "paper_deviation": paper.ESTIMATE_DEVIATIONS,
        "trials": estimates.count(),
        "failed": estimates.isna().sum(),
    }
    return pd.DataFrame(columns)


def _diagnosis(design: Experiment, count: int) -> dict[str, str]:
    method = design.method
    when = "today" if design.anchor == "today" else "at the start"
    yields = f"with {1e4 * design.yield_noise:g} bp of noise"
    if not design.yield_noise:
        yields = (
            f"exact as in the paper.\nTheir likelihood is singular, so the filter assumes "
            f"{1e4 * ASSUMED_NOISE:g} bp of noise, and HVM is all but\nexact. Try `yield_noise`."
        )
    placed = "centred on the forward and scaled to the quote" if method.rescale else "as drawn"
    return {
        "Trials": f"{count:,} simulated histories of {DAYS:,} days, with a short rate of "
        f"{RATE:.0%} {when}; seed {method.seed}",
        "Swaptions": f"receivers into {TENOR} years. Moneyness is forward / strike, so 0.90 is in "
        "the money",
        "HVM": f"Vasicek's model fitted to six zero rates, {yields}",
        "CAN, REA": f"{method.scenarios:,} sums of independent daily changes, {placed},\nthen "
        f"weighted to the forward and the at-the-money quote; gamma {method.gamma:g}",
    }


def _notes(trials: TrialPrices) -> tuple[str, ...]:
    notes = []
    for name, prices in zip(METHODS, trials.prices.swapaxes(0, 1), strict=True):
        by_expiry = np.isnan(prices.sum(axis=-1))
        if by_expiry.any():
            counts = zip(TRIAL_EXPIRIES, by_expiry.sum(axis=0), strict=True)
            where = ", ".join(f"{count:,} at {expiry:g}Y" for expiry, count in counts if count)
            cause = (
                "Its likelihood had no maximum; try less `yield_noise`"
                if name == "HVM"
                else "No weights were found; try `rescale`, more `scenarios` or a `gamma` nearer 0"
            )
            notes.append(
                f"{name} failed in {by_expiry.any(axis=1).sum():,} of {len(prices):,} trials "
                f"({where}). Its means leave those out, which may flatter it. {cause}."
            )
    return tuple(notes)
