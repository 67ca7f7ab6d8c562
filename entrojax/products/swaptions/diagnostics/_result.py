"""The result of `SwaptionCube.diagnose`, with each table in short and what it shows in words."""

import textwrap
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from entrojax.contracts._swaps import SwaptionTerms
from entrojax.contracts._times import tenor_label
from entrojax.io._inert import printable
from entrojax.products.shared._report import formatted, rms
from entrojax.products.swaptions._pricing import SwaptionJob
from entrojax.products.swaptions.diagnostics._changes import SIZE, describe_autocorrelation

_WIDTH = 100
_USUAL = 10.0  # Years: the expiry and the tenor that stand for the rest.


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
        parts = (_autocorrelation, _normality, _sample_size, _windows, _precision, _tails)
        text = "\n\n".join(part(self) for part in parts)
        return "\n".join(map(printable, text.split("\n")))


def unfitted(table: pd.DataFrame) -> pd.DataFrame:
    """A fitted quote cannot move, and would flatter a mean."""
    return table.loc[~table["fitted"]] if not table["fitted"].to_numpy().all() else table


def usual_smile(table: pd.DataFrame) -> SwaptionTerms:
    """Of those with the most strikes that are not fitted, the nearest to 10Y into 10Y."""
    smiles = [
        SwaptionTerms(*terms) for terms in unfitted(table).loc[:, ["expiry", "tenor"]].to_numpy()
    ]
    counts = {cell: smiles.count(cell) for cell in set(smiles)}
    return min(counts, key=lambda c: (-counts[c], abs(np.log(np.divide(c, _USUAL))).sum(), c))


def _autocorrelation(found: SwaptionDiagnostics) -> str:
    table = found.autocorrelation
    shown = {
        "tenor": list(map(tenor_label, table["tenor"])),
        "changes": formatted(table["changes"], ","),
        "lags": formatted(table["lags"], "d"),
        "lag 1": formatted(table["autocorrelation"], "z.3f"),
        "Q": formatted(table["statistic"], ".1f"),
        "p": formatted(table["p_value"], ".3f"),
        "robust p": formatted(table["robust_p_value"], ".3f"),
        "Q of squares": formatted(table["squares_statistic"], ".1f"),
        "p of squares": formatted(table["squares_p_value"], ".3f"),
    }
    words = (
        f"A p below {SIZE} says that changes depend on earlier ones. Clustered volatility, which "
        "the squares show, makes the plain test reject too often; the robust one allows for it. "
        f"Here, {describe_autocorrelation(found._job)}."
    )
    return _section("Ljung-Box tests of the changes", shown, words, table)


def _normality(found: SwaptionDiagnostics) -> str:
    table = found.normality
    pairs = zip(table["shapiro_wilk"], table["anderson_darling"], strict=True)
    rates = table.assign(rates=["/".join(formatted(100 * np.array(pair), ".0f")) for pair in pairs])
    rates = rates.pivot(index="tenor", columns="horizon", values="rates").fillna("")
    shown = {"tenor": list(map(tenor_label, rates.index))}
    shown |= {tenor_label(years): list(rates[years]) for years in rates.columns.tolist()}
    words = f"The tests' size is {SIZE:.0%}: they reject that share of normal samples too. "
    tested = table.dropna(subset="trials")
    if found._job.sampling.scheme == "rolling":
        words += (
            "Overlapping windows are not independent, so a trial takes only windows that follow "
            "one another. Those are few, so the tests are weak; and trials share their data, so a "
            "rate is little more than one verdict."
        )
    elif len(tested):
        trials, draws = (int(tested[column].iloc[0]) for column in ("trials", "draws"))
        highest = SIZE + 2 * (SIZE * (1 - SIZE) / trials) ** 0.5
        words += (
            f"With {trials:,} trials of {draws:,} independent moves, a rate up to {highest:.0%} is "
            "no sign of anything else. Where moves are normal, the history adds little to a smile."
        )
    title = "Normality by horizon: % of trials that Shapiro-Wilk/Anderson-Darling reject"
    return _section(title, shown, words, table)


def _sample_size(found: SwaptionDiagnostics) -> str:
    table, title = found.sample_size, "Sample size"
    if table.empty:
        return f"{title}\nThe history is too short to be cut."
    sizes, moves = _moves(table, "changes")
    words = (
        "How far normal volatilities move from the cube's, in bp, with only the latest changes. "
        f"They reach zero at the whole history, settled or not.{_fitted(table)}"
    )
    return _section(title, {"changes": formatted(sizes["changes"], ",")} | moves, words, table)


def _windows(found: SwaptionDiagnostics) -> str:
    table, tenor = found.windows, usual_smile(found._original).tenor
    days, moves = _moves(table, "start", "end")
    own = found.moments.loc[found.moments["tenor"] == tenor]
    ratios = found._job.method.ratio_shift is not None
    unit, size = ("%", 100) if ratios else ("bp", 1e4)
    shown = {end: formatted(days[end], "%Y-%m-%d") for end in ("start", "end")} | moves
    shown |= {
        "changes": formatted(own["changes"], ","),
        f"mean {unit}": formatted(size * own["mean"], "z.2f"),
        f"deviation {unit}": formatted(size * own["variance"] ** 0.5, ".2f"),
        "skewness": formatted(own["skewness"], "z.2f"),
        "kurtosis": formatted(own["kurtosis"], ".1f"),
    }
    words = (
        "How far normal volatilities move from the cube's, in bp, with one window alone; and the "
        f"moments of its changes in the {tenor_label(tenor)} swap rate. A normal kurtosis is 3. "
        f"std_error leaves out this dependence on the history.{_fitted(table)}"
    )
    return _section("Windows of the history", shown, words, table)


def _precision(found: SwaptionDiagnostics) -> str:
    title = "Precision over seeds"
    if found.precision.empty:
        return f"{title}\nRolling windows draw nothing, so the seed changes nothing."
    table = unfitted(found.precision)
    groups = {
        tenor_label(at): table.loc[table["expiry"] == at] for at in np.unique(table["expiry"])
    }
    rows = [*groups.values(), table]
    shown = {
        "expiry": [*groups, "all"],
        "Black": formatted((own["black_vol_deviation"].mean() for own in rows), ".1e"),
        "normal bp": formatted((1e4 * own["normal_vol_deviation"].mean() for own in rows), ".4f"),
        "price bp": formatted((1e4 * rms(own["price_deviation"]) for own in rows), ".4f"),
        "std_error bp": formatted((1e4 * rms(own["std_error"]) for own in rows), ".4f"),
    }
    words = (
        f"Standard deviations over {table['seeds'].max()} seeds: the mean of volatilities' where "
        "they exist, and the rms of prices', which the std_error reported should be close to. More "
        f"`scenarios` lower them.{_fitted(found.precision)}"
    )
    return _section(title, shown, words, found.precision)


def _tails(found: SwaptionDiagnostics) -> str:
    table, job = found.tails, found._job
    settings, moves = _moves(table, "cutoff", "gamma")
    shown = {name: formatted(settings[name], "g") for name in ("cutoff", "gamma")} | moves
    words = "How far normal volatilities move from the cube's, in bp, with another `gamma`"
    if job.method.valuation == "relative-entropy":
        words += f", or if the tails do not end at {job.method.cutoff:g} standard deviations"
    words += "."
    if job.method.rescale and job.book.quotes.quoted.sum(axis=1).max() <= 1:
        words += " `gamma` cannot act here, as centring and scaling meet every constraint."
    return _section("Tails", shown, words + _fitted(table), table)


def _moves(table: pd.DataFrame, *labels: str) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """A row for each rerun: its labels, and how far the cube moved."""
    table = unfitted(table)
    reruns = [own for _, own in table.groupby(list(labels), sort=False, dropna=False)]
    changes = [1e4 * own.loc[:, "normal_vol_change"].dropna() for own in reruns]
    moves = {
        "swaptions": formatted(map(len, changes), ","),
        "rms": formatted(map(rms, changes), ".3f"),
        "worst": formatted((max(own, key=abs, default=np.nan) for own in changes), "z.3f"),
        "worst price bp": formatted(
            (1e4 * own["price_change"].abs().max() for own in reruns), ".3f"
        ),
    }
    return table.drop_duplicates(list(labels)), moves


def _fitted(table: pd.DataFrame) -> str:
    if table["fitted"].to_numpy().all():
        return " Every strike here is a fitted quote; price others to see them move."
    return " Fitted quotes are left out." if table["fitted"].to_numpy().any() else ""


def _section(title: str, shown: dict[str, list[str]], words: str, table: pd.DataFrame) -> str:
    lines = [title, pd.DataFrame(shown).to_string(index=False), textwrap.fill(words, _WIDTH)]
    if "reason" in table and (reasons := [reason for reason in table["reason"] if reason]):
        lines.append(f"{len(reasons):,} of {len(table):,} rows have a reason, first: {reasons[0]}")
    return "\n".join(lines)
