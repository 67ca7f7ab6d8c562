"""Monthly premia of a commodity whose futures follow the seasons."""

import numpy as np
from jaxtyping import Float, Int

from entrojax._errors import InputError

_ByContract = Float[np.ndarray, "dates contracts"]

_SHAPES = 3


def expiry_months(
    dates: np.ndarray | np.datetime64, years: np.ndarray
) -> Int[np.ndarray, "*shape"]:
    """From 0 for January. A missing maturity counts as none."""
    expiries = dates + np.nan_to_num(365 * years).round().astype("timedelta64[D]")
    return expiries.astype("datetime64[M]").astype(int) % 12


def seasonal_premia(
    prices: _ByContract, maturities: _ByContract, months: Int[np.ndarray, "dates contracts"]
) -> Float[np.ndarray, " 12"]:
    """Factors by month of expiry, whose product is one; one for a month in which nothing expires.

    They are least squares in log prices, beside each date's own level, slope and bend. A season
    moves along the curve through the year, and that tells it from the curve's usual shape.
    """
    present = ~np.isnan(prices)
    left = np.where(present, maturities, 0)
    shapes = np.stack([np.ones_like(left), left, np.exp(-left)], axis=-1) * present[..., None]
    targets = np.dstack([np.eye(12)[months], np.log(prices)])
    targets = np.where(present[..., None], targets, 0)
    rest = (targets - shapes @ (np.linalg.pinv(shapes, 1e-9) @ targets)).reshape(-1, 13)
    seen = targets[..., :12].any(axis=(0, 1))
    design = rest[:, :12][:, seen]
    sizes = np.linalg.svd(design, compute_uv=False)
    # One direction is always lost, since a date's level takes up a premium common to all months.
    if len(sizes) < 2 or sizes[-2] < 1:
        raise InputError(
            f"The history cannot tell seasons from the shape of the curve. Give {_SHAPES + 2} or "
            "more contracts, over a year or more, or leave `seasonal` out."
        )
    logs = np.zeros(12)
    logs[seen] = np.linalg.lstsq(design, rest[:, 12], rcond=1e-7)[0]
    return np.exp(logs)
