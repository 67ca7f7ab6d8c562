"""Tables 5.1 to 5.3 of Jackson's dissertation: his figures, and the study's set beside them."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from entrojax.contracts._times import tenor_label
from entrojax.products.shared._report import fixed

# Of kappa, theta and sigma.
ESTIMATE_MEANS = np.array([0.0651, 0.0522, 0.01755])
ESTIMATE_DEVIATIONS = np.array([0.0020, 0.0072, 0.00032])
_TITLES = {
    "mape": "Table 5.2. Mean absolute error in percent of the true price: ours (the paper's)",
    "mpe": "Table 5.3. Mean error in percent of the true price: ours (the paper's)",
}


def _table(rows: list[list[int]]) -> Float[np.ndarray, "methods expiries strikes"]:
    """From hundredths of a percent: a column an expiry, and HVM, CAN and REA for each moneyness."""
    return np.reshape(rows, (5, 3, 6)).transpose(1, 2, 0) / 1e4


MEAN_ABSOLUTE_ERRORS = _table(
    [
        [56, 17, 34, 80, 48, 142],  # 0.90
        [233, 256, 356, 535, 662, 683],
        [750, 384, 145, 12, 13, 12],
        [55, 30, 46, 60, 97, 116],  # 0.97
        [80, 82, 112, 162, 198, 203],
        [63, 17, 8, 7, 6, 6],
        [82, 42, 51, 58, 68, 123],  # 1.00
        [0, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 0, 0],
        [76, 60, 66, 59, 102, 114],  # 1.03
        [94, 89, 120, 165, 193, 224],
        [14, 12, 11, 10, 9, 33],
        [90, 83, 87, 84, 93, 103],  # 1.12
        [493, 454, 511, 693, 796, 807],
        [107, 84, 74, 61, 51, 45],
    ]
)
MEAN_ERRORS = _table(
    [
        [-6, 7, 7, 1, -5, -15],  # 0.90
        [-128, -233, -355, -535, -662, -680],
        [-750, -384, -145, -9, -9, -6],
        [9, 0, 11, 9, 7, 11],  # 0.97
        [-46, -75, -111, -162, -198, -202],
        [-63, -17, -7, -7, -5, -5],
        [39, 9, 3, 17, -8, 39],  # 1.00
        [0, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 0, 0],
        [19, 40, 7, 31, 6, 22],  # 1.03
        [60, 82, 120, 165, 192, 171],
        [13, 12, 11, 10, 8, -18],
        [25, 51, 47, 33, 45, 56],  # 1.12
        [344, 416, 510, 693, 790, 799],
        [102, 83, 74, 60, 47, 40],
    ]
)


def tables_text(parameters: pd.DataFrame, errors: pd.DataFrame) -> str:
    blocks = [f"Table 5.1. Estimates of the parameters\n{_parameters(parameters)}"]
    blocks += [f"{title}\n{_errors(errors, column)}" for column, title in _TITLES.items()]
    return "\n\n".join(blocks)


def _parameters(parameters: pd.DataFrame) -> str:
    shown = ["parameter", "true_value", "mean", "paper_mean", "deviation", "paper_deviation"]
    table = parameters.loc[:, shown].rename(columns=lambda title: title.replace("_", " "))
    return table.to_string(index=False, float_format="{:.6f}".format, na_rep="-")


def _errors(errors: pd.DataFrame, column: str) -> str:
    """In the paper's layout, with the largest standard error of each row."""
    expiries = "".join(f"{tenor_label(expiry):>14}" for expiry in errors["expiry"].unique())
    lines = [f"{'F/K':8}{expiries}{'± up to':>9}"]
    for moneyness, block in errors.groupby("moneyness"):
        for method, row in block.groupby("method", sort=False):
            ours, its = (fixed(100 * row[name], 2) for name in (column, f"paper_{column}"))
            cells = "".join(f"{a} ({b})".rjust(14) for a, b in zip(ours, its, strict=True))
            (doubt,) = fixed([100 * row[f"{column}_std_error"].to_numpy().max()], 3)
            lines.append(f"{moneyness:.2f} {method}{cells}{doubt:>9}")
    return "\n".join(lines)
