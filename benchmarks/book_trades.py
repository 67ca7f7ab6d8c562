"""A simulated book of SOFR trades on real dates, with a made-up market."""

import datetime

import numpy as np
import pandas as pd

from entrojax.products.shared._example import example_history

TODAY = datetime.date(2025, 3, 10)
TENORS = (0.25, 0.5, 1, 2, 3, 4, 5, 7, 10, 12, 15, 20, 25, 30)
_MIX = {
    "cap": 40,
    "floor": 30,
    "digital_cap": 10,
    "range_accrual": 5,
    "payer_swap": 40,
    "payer_swaption": 40,
    "bermudan": 20,
    "cms": 10,
    "spread": 5,
}


def par_rates() -> np.ndarray:
    years = np.array(TENORS)
    return 0.039 + 0.005 * np.exp(-years) - 0.003 * np.exp(-years / 6)


def cap_vols(years: int) -> dict[int, float]:
    ends = [end for end in (*range(1, 11), 15, 20, 30) if end <= years]
    return {end: 0.0095 + 0.0015 * np.exp(-end / 8) - 0.005 * np.exp(-end) for end in ends}


def swaption_vols(years: int) -> dict[tuple[int, int], float]:
    cells = [(1, 2), (1, 5), (2, 5), (3, 7), (5, 5), (5, 15), (10, 10), (10, 20)]
    return {(a, b): 0.0104 - 0.00012 * a - 0.00008 * b for a, b in cells if a + b <= years}


def market(years: int) -> dict:
    """Keywords of `price_book`."""
    history = example_history()
    history.index = pd.bdate_range(end=TODAY, periods=len(history), name="date")
    caps = [(f"{end}Y", "atm", f"{1e4 * vol}bp") for end, vol in cap_vols(years).items()]
    cells = [
        (f"{a}Y", f"{b}Y", "atm", f"{1e4 * x}bp") for (a, b), x in swaption_vols(years).items()
    ]
    days = pd.bdate_range(end=TODAY - datetime.timedelta(1), periods=400)
    return {
        "history": history,
        "curve": pd.DataFrame({"tenor": TENORS, "par_rate": [f"{100 * x}%" for x in par_rates()]}),
        "quotes": [
            pd.DataFrame(caps, columns=["maturity", "strike", "normal_vol"]),
            pd.DataFrame(cells, columns=["expiry", "tenor", "strike", "normal_vol"]),
        ],
        "fixings": pd.DataFrame({"date": days, "rate": "4.3%"}),
        "date": TODAY,
        "convention": "usd-sofr",
    }


def trades(years: int) -> pd.DataFrame:
    """200, each on its own dates. Half of the caps, floors and swaps have begun."""
    random, rows = np.random.default_rng(17), []
    for kind in np.repeat(list(_MIX), list(_MIX.values())):
        later = kind in ("payer_swaption", "bermudan", "cms", "spread") or random.random() < 0.5
        days = random.integers(30, 1100) if later else -random.integers(5, 700)
        index = {"cms": "CMS5Y", "spread": "CMS5Y-CMS2Y"}.get(kind, "")
        room = int(years - 0.3 - days / 365) - 5 * bool(index)
        start = pd.Timestamp(TODAY) + pd.Timedelta(days=int(days))
        end = start + pd.DateOffset(years=int(random.integers(min(3, room), room + 1)))
        strike = 0.002 if kind == "spread" else round(random.uniform(0.03, 0.05), 4)
        rows.append(
            {
                "id": f"t{len(rows)}",
                "type": {"bermudan": "receiver_swaption"}.get(kind, "cap" if index else kind),
                "notional": 1e6 * random.integers(5, 100) * random.choice([-1, 1, 1]),
                "start": start.date(),
                "end": end.date(),
                "strike": strike,
                "exercise": "1Y" * (kind == "bermudan"),
                "index": index,
                "lower": "3%" * (kind == "range_accrual"),
                "upper": "5%" * (kind == "range_accrual"),
                "payout": "1%" * (kind == "digital_cap"),
            }
        )
    return pd.DataFrame(rows)


def on_tenors(dated: pd.DataFrame) -> pd.DataFrame:
    """The same trades, each moved to start a whole number of quarters from today."""
    start, end = (
        (pd.to_datetime(dated[x]) - pd.Timestamp(TODAY)).dt.days / 365.25 for x in ("start", "end")
    )
    first = 3 * np.where(start > 0, np.ceil(4 * start), np.round(4 * start)).astype(int)
    last = first + 12 * np.round(end - start).astype(int)
    return dated.assign(start=[f"{x}M" for x in first], end=[f"{x}M" for x in last])
