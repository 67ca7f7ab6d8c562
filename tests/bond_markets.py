"""Table 1 of Gomes-Gonçalves, Gzyl and Mayoral: US government bonds of 2013-07-02."""

import numpy as np
import pandas as pd

YEARS = np.array([2, 3, 5, 7, 10, 30])
COUPONS = np.array([0.375, 0.5, 1.375, 1.875, 1.75, 2.875])
PRICES = np.array([99.8907, 99.7599, 99.4768, 99.6286, 99.4534, 99.9272])
TIMES = np.arange(1, 61) / 2
CASH = (YEARS[:, None] >= TIMES) * COUPONS[:, None] / 2 + 100 * (YEARS[:, None] == TIMES)
BONDS = pd.DataFrame(
    {"maturity": [f"{years}Y" for years in YEARS], "coupon": COUPONS, "price": PRICES}
)
