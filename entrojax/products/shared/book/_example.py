"""The built-in book, and quotes for the built-in market. Both are made up."""

import pandas as pd

TRADES_LABEL = "built-in example: made-up trades"
QUOTES_LABEL = "built-in example: made up, not market data"


def example_trades() -> pd.DataFrame:
    columns = ["id", "type", "notional", "start", "end", "strike", "exercise", "index", "payout"]
    rows = [
        ("cap", "cap", "50m", "", "5Y", "6.5%", "", "", ""),
        ("floor", "floor", "-40m;-30m;-20m;-10m", "1Y", "5Y", "5.5%", "", "", ""),
        ("digital", "digital_cap", "20m", "1Y", "3Y", "7%", "", "", "1%"),
        ("swap", "payer_swap", "25m", "", "7Y", "6.1%", "", "", ""),
        ("european", "payer_swaption", "-30m", "2Y", "7Y", "atm+50bp", "", "", ""),
        ("bermudan", "receiver_swaption", "50m", "1Y", "8Y", "6%", "1Y", "", ""),
        ("cms", "cap", "20m", "3M", "5Y", "6.75%", "", "CMS5Y", ""),
        ("steepener", "cap", "100m", "1Y", "4Y", "0.25%", "", "CMS5Y-CMS1Y", ""),
    ]
    return pd.DataFrame(rows, columns=columns)


def example_quotes(rise: int = 0) -> list[pd.DataFrame]:
    """Of caps, and of swaptions. `rise` is added to each, in bp."""
    caps = {"1Y": 78, "2Y": 90, "3Y": 96, "5Y": 100, "7Y": 100, "10Y": 97}
    swaptions = {("1Y", "2Y"): 96, ("1Y", "5Y"): 91, ("2Y", "5Y"): 90, ("5Y", "5Y"): 84}
    return [
        pd.DataFrame(
            [(end, "atm", f"{vol + rise}bp") for end, vol in caps.items()],
            columns=["maturity", "strike", "normal_vol"],
        ),
        pd.DataFrame(
            [(*terms, "atm", f"{vol + rise}bp") for terms, vol in swaptions.items()],
            columns=["expiry", "tenor", "strike", "normal_vol"],
        ),
    ]
