"""The result of `SwaptionCube.diagnose`."""

from dataclasses import dataclass, fields

import pandas as pd

from entrojax.io._inert import printable
from entrojax.products.swaptions._job import SwaptionJob
from entrojax.products.swaptions.diagnostics._text import sections


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SwaptionDiagnostics:
    """How far a cube of swaptions can be trusted. Printing it gives a summary of each table.

    Rates and volatilities are decimals, times years, and prices per unit of notional. Changes are
    from one date of the history to the next, and of logarithms for ratios. A row that could not be
    computed has NaN, and says why in `reason`, which is otherwise empty.

    `sample_size`, `windows` and `tails` price the cube again. After their own columns they have
    `expiry`, `tenor`, `strike`, `strike_label`, whether a quote there was `fitted`, `normal_vol`,
    `black_vol`, and `normal_vol_change` and `price_change` from the cube's.

    Attributes:
        autocorrelation: Ljung–Box tests of the spot swap rate's `changes`, a row a `tenor`: `lags`,
            the `autocorrelation` at the first, `statistic`, `p_value`, a `robust_p_value` that
            allows for clustered volatility, and `squares_statistic` and `squares_p_value`.
        normality: By `tenor` and `horizon`, the share of `trials`, each of `draws` moves, that
            `shapiro_wilk` and `anderson_darling` reject at 5%. For normal moves it is about 0.05.
        sample_size: From only the latest `changes`, or all of a tenor's if it has fewer.
        windows: From only the changes from `start` to `end`.
        moments: Of those `changes`, by `tenor`: `mean`, `variance`, `skewness` and `kurtosis`.
        precision: A row a swaption, with the standard deviations over `seeds`: `price_deviation`,
            beside the root mean square of the `std_error` reported, `normal_vol_deviation` and
            `black_vol_deviation`. It is empty for rolling windows, which draw nothing.
        tails: With another `cutoff` of the Pareto tails, in standard deviations, or `gamma`.
    """

    autocorrelation: pd.DataFrame
    normality: pd.DataFrame
    sample_size: pd.DataFrame
    windows: pd.DataFrame
    moments: pd.DataFrame
    precision: pd.DataFrame
    tails: pd.DataFrame
    _job: SwaptionJob
    _original: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """The tables one under another, named in `diagnostic`: what `--diagnostics` writes."""
        names = [field.name for field in fields(self) if not field.name.startswith("_")]
        tables = {name: getattr(self, name) for name in names if len(getattr(self, name))}
        return pd.concat(tables, names=["diagnostic"]).reset_index(0).reset_index(drop=True)

    def __repr__(self) -> str:
        return "\n".join(map(printable, "\n\n".join(sections(self)).split("\n")))
