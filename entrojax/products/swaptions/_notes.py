"""What a user should know about a cube of swaptions before trusting it, in words."""

import numpy as np
import pandas as pd

from entrojax.contracts._times import tenor_label
from entrojax.core import fewest_reliable
from entrojax.products.shared._report import UNRELIABLE, named_notes
from entrojax.products.swaptions._book import Listed, matches
from entrojax.products.swaptions._job import SwaptionJob
from entrojax.products.swaptions._pricing import Cube

NEAR = 0.02
"""A market's smile is compared within this distance of the money."""

_UNRESOLVED = 1e-8  # A smaller value, over the move's standard deviation, is lost in the tails.
_FAR_SHARE = 0.1
_REMOTE = 2.5  # Standard deviations. Up to here a Pareto tail fits a normal one well.


def describe_method(job: SwaptionJob) -> dict[str, str]:
    method, (scheme, block, longitudinal) = job.method, job.sampling
    changes = "differences" if method.ratio_shift is None else "ratios"
    changes += f" of the {'forward' if longitudinal else 'spot'} swap rate"
    changes += f" plus {method.ratio_shift:.2%}" if method.ratio_shift else ""
    count, length = f"{method.scenarios:,} sums of {changes}", tenor_label(block)
    scenarios = {
        "regimes": f"{count}, each drawn within one {length} regime",
        "independent": f"{count}, drawn independently",
        "blocks": f"{count}, drawn in {length} blocks",
        "rolling": f"{changes} over the history's rolling windows",
    }[scheme]
    valuation = {
        "relative-entropy": "relative entropy approach, with a kernel centre and Pareto tails",
        "canonical": "canonical valuation",
    }[method.valuation]
    start = "centred on the forward" if method.rescale else "with the history's drift"
    if job.book.quotes.quoted.any():
        start += " and scaled to the quotes" if method.rescale else " and volatility"
    return {
        "Scenarios": f"{scenarios}; {start}",
        "Method": f"{valuation}; gamma {method.gamma:g}, seed {method.seed}",
    }


def describe_fit(job: SwaptionJob, cube: Cube) -> dict[str, str]:
    least = int(cube.effective.argmin())
    exact = np.column_stack([np.ones(len(job.cells), bool), cube.noise == 0])
    worst = (abs(cube.misses) * exact * job.book.swaps.annuity[:, None]).max()
    return {
        "Worst repricing error": f"{worst:.1e} of notional, over the forwards and exact quotes",
        "Effective scenarios": f"{cube.effective[least]:,.0f} or more in each smile",
    }


def describe_market(job: SwaptionJob, prices: pd.DataFrame, market: Listed) -> str:
    """The error on the quotes that were held out, beside that of a flat smile."""
    compared = prices["market_normal_vol"].notna().to_numpy()
    near = abs(prices["strike"] - prices["forward"]).to_numpy() <= NEAR + 1e-10
    unseen = compared & near & (matches(job.book.strikes, job.fitted)[job.shown] < 0)
    words = f"{compared.sum():,} of the swaptions are quoted"
    if not unseen.any():
        return f"{words}; none within {NEAR * 1e4:g} bp of the money was held out of the fit"
    quoted = prices["market_normal_vol"].to_numpy()[unseen]
    # A price with no time value has a volatility of zero, and is an error like any other.
    error = _rms(prices["normal_vol"].fillna(0).to_numpy()[unseen] - quoted)
    words += (
        f"; {unseen.sum():,} within {NEAR * 1e4:g} bp of the money were held out, and are missed "
        f"by {1e4 * error:.2f} bp rms of normal volatility"
    )
    flat = _rms(market.worth.normal_vol[job.shown.nonzero()[0][unseen], 0] - quoted)
    ratio = (
        f", which is {error / flat:.2f} of a flat smile's {1e4 * flat:.2f}" if flat > 1e-9 else ""
    )
    return words + ratio


def cube_notes(job: SwaptionJob, cube: Cube, prices: pd.DataFrame) -> list[str]:
    return [*_smile_notes(job, cube), *_strike_notes(job, cube, prices)]


def _smile_notes(job: SwaptionJob, cube: Cube) -> list[str]:
    quotes, borrows = job.book.quotes.quoted.sum(axis=1), job.book.lending.any(axis=1)
    few = cube.effective < [fewest_reliable(before) for before in cube.prior_effective]
    cases = {
        "No quote is given for {}, so their ratio of volatility to the history's is interpolated "
        "from the quoted smiles, and held flat beyond them.": borrows,
        "No quote is given for {}, so their volatility is the history's and not the market's.": (
            (quotes == 0) & ~borrows & quotes.any()
        ),
        "The weights leave few effective scenarios in {}, as the market is far from the history. "
        "Away from any quotes, their prices and sampling errors are unreliable.": few,
    }
    notes = named_notes(np.array(job.book.names), cases)
    idle = job.method.rescale and quotes.max() <= 1
    if job.method.gamma < 0 and not idle:
        notes.append(
            "With `gamma` below zero, weight can pile on a smile's one most extreme scenario. "
            "Prices beyond the quotes then depend on where that lies, which std_error leaves out."
        )
    if job.method.gamma and idle:
        notes.append(
            "`gamma` changes nothing here, as centring and scaling already meet every constraint. "
            "It acts with several quotes in a smile, or with `rescale` off."
        )
    return notes


def _strike_notes(job: SwaptionJob, cube: Cube, prices: pd.DataFrame) -> list[str]:
    shown = job.shown
    smile, value = shown.nonzero()[0], cube.value[shown]
    names = np.array(job.book.names, object)[smile] + " " + prices["strike_label"].to_numpy()
    found = prices["normal_vol"].notna().to_numpy()
    spread = prices["normal_vol"].to_numpy() * np.sqrt(job.expiry[smile])
    noisy = cube.std_error[shown] > UNRELIABLE * value * prices["annuity"].to_numpy()
    fitted = (job.method.valuation == "relative-entropy") & found & ~_between_quotes(job)[shown]
    cut = fitted & (cube.far_share[shown] > _FAR_SHARE)
    distance = abs(prices["strike"] - prices["forward"]).to_numpy()
    cases = {
        "The scenarios give no time value to {}, so these have no volatility and no true sampling "
        "error.": ~found,
        "Very few scenarios cross the strike of {}, so these volatilities and sampling errors are "
        "rough.": found & (noisy | (value < _UNRESOLVED * spread)),
        "The strikes of {} are far out in a Pareto tail, which may be thinner or fatter than the "
        "history's. Compare `method` canonical.": fitted & ~cut & (distance > _REMOTE * spread),
        f"Over {_FAR_SHARE:.0%} of the time value of {{}}, or of its smile's at the money, comes "
        f"from moves beyond {job.method.cutoff / 2:g} standard deviations. It depends on where the "
        "tails end.": cut,
        "No Black volatility exists for {}, as rates are too near or below zero. Read normal_vol, "
        "or set a larger `shift`.": found & prices["black_vol"].isna().to_numpy(),
    }
    return named_notes(names, cases)


def _between_quotes(job: SwaptionJob) -> np.ndarray:
    strikes, quotes = job.book.strikes[:, :, None], job.book.quotes
    gaps = np.where(quotes.quoted[:, None], strikes - quotes.strike[:, None], np.nan)
    return np.logical_and((gaps >= 0).any(axis=2), (gaps <= 0).any(axis=2))


def _rms(errors: np.ndarray) -> float:
    return float(np.sqrt((errors**2).mean()))
