"""What each command writes on small built-in or simulated inputs. Run this file to record it.

A record has every column of every file in order, and the cells of a few evenly spaced rows. It
shows that the numbers have not moved; the other tests show that they are right.
"""

import contextlib
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import swaption_markets
from markets import simulated_history
from stocks import simulated_closes
from typer.testing import CliRunner

import entrojax as ej
from entrojax.cli import _app

RECORDS = Path(__file__).with_name("pinned_outputs")
_ROWS, _DIGITS = 12, 10

_CAPS = "caps history.csv --maturities 1Y,3Y --strikes -0.5%,atm,atm+100bp --scenarios 10000"
_SWAPTIONS = "swaptions zeros.csv --rates zero --units percent --tenors 5Y --expiries 1Y,4Y,10Y"
_PREMIUM = "premium history.csv --scenarios 4000 --maturities 1Y,2Y --strikes 2%,4%"
_SPREAD = "--expiry 3M --maturity 7M --short-maturity 4M"
# Each option at the end of a line names a file that the command writes.
CASES = {
    "book": "book --scenarios 4000 | out fit",
    "explain": "explain --model hull-white --scenarios 1000 | out",
    "caps": f"{_CAPS} --quotes caps.csv | out",
    "caps_loosened": f"{_CAPS} --quotes rounded_caps.csv --shape history | out",
    "caps_on_dates": f"{_CAPS} --quotes caps.csv --convention eur-euribor-6m "
    "--discount-curve zero_curve.csv --forward-start 3M --notional 25e6 --shape history | out",
    "caps_on_a_grid": f"{_CAPS} --grid plain --formulation forward | out",
    "swaptions": f"{_SWAPTIONS} --quotes swaptions.csv --curve zero_curve.csv | out",
    "swaptions_on_dates": f"{_SWAPTIONS} --quotes swaptions.csv --curve par_curve.csv "
    "--convention usd-sofr --date 2024-06-28 --longitudinal --notional 1e6 --shape history | out",
    "curve": "curve rates.csv --swaps 2Y,1Yx3Y@4% | out hedges",
    "curve_of_bonds": "curve bonds.csv --date 2024-06-28 --swaps 2Y | out hedges",
    "curve_by_entropy": "curve bonds.csv --date 2024-06-28 --swaps 2Y --method entropy "
    "| out hedges",
    "tree": "tree --horizon 6Y --normal-vol 60bp --gamma 1.5 --strikes atm,6% | out states",
    "xva": "xva trades.csv --driver lognormal --smile 5Yx1Y --scenarios 4000 --own-intensity 50bp "
    "--no-refit | out exposure fit sensitivities",
    "premium": f"{_PREMIUM} --start 2024-01-01 --grid plain --quotes dated_caps.csv "
    "| out densities positions",
    "options": "options closes.csv --expiry 1M --rate 2% --quotes chain.csv | out",
    "calibrate": "calibrate payoffs.csv --quotes instruments.csv | out weights",
    "futures_fit": "futures fit | states",
    "futures_price": f"futures price {_SPREAD} --strikes atm,atm+5 | out hedges",
    "futures_price_on_quotes": f"futures price {_SPREAD} --quotes futures_options.csv "
    "--scenarios 10000 | out hedges",
    "futures_hedge": f"futures hedge {_SPREAD} --scenarios 200 --intervals 1,5 | out",
    "diversify": "diversify stocks.csv --measures variance,effective_bets --windows 1Y "
    "--rebalance 1Y --points 4 | out frontier rolling backtests holdings",
    "accuracy": "accuracy --trials 2 --scenarios 2000 | out",
    "inspect": "inspect history.csv | out",
}

_INPUTS = {
    "caps.csv": "maturity,strike,normal_vol 1Y,atm,70bp 2Y,atm,80bp 3Y,atm,85bp 3Y,4.5%,90bp",
    "rounded_caps.csv": "maturity,strike,normal_vol 1Y,atm,70bp 3Y,3.5%,85bp 3Y,3.51%,85.3bp "
    "3Y,3.52%,85bp",
    "dated_caps.csv": "date,maturity,strike,normal_vol 2024-06-27,1Y,4%,70bp 2024-06-27,2Y,4%,80bp "
    "2024-06-28,1Y,4%,72bp 2024-06-28,2Y,2%,85bp 2024-06-28,2Y,4%,81bp",
    "par_curve.csv": "tenor,par_rate 6M,3.0% 1Y,3.1% 2Y,3.2% 5Y,3.4% 10Y,3.6% 30Y,3.5%",
    "rates.csv": "type,start,end,quote deposit,,3M,4.0% fra,3M,6M,4.1% future,6M,9M,95.85 "
    "swap,,18M,4.15% swap,,3Y,4.2% swap,,5Y,4.3%",
    "bonds.csv": "maturity,coupon,bid,ask 2024-12-31,2%,98.95,99.05 2025-08-15,5%,100.9,101.1 "
    "2026-05-15,3%,97.9,98.1 2027-11-30,4%,99.4,99.7",
    "trades.csv": "id,notional,start,maturity,pay,receive,receive_fixing new,100,,5Y,par,6M, "
    "basis,50,1Y,6Y,3M+15bp,6M, old,80,-13M,47M,2.5%,3M,1.1%",
    "chain.csv": "strike,bid.c,ask.c,bid.p,ask.p 100,2.4,2.6,2.2,2.4 120,0,0.05,,",
    "payoffs.csv": "scenario,prior,call,mean,put down,2,0,-1,1 flat,1,0,0,0 up,1,1,1,0",
    "instruments.csv": "instrument,price mean,0.25",
    "futures_options.csv": "expiry,maturity,strike,black_vol 3M,4M,atm,30% 3M,7M,atm,27%",
}


def write_inputs():
    """Into the working folder. All are simulated or invented."""
    for name, rows in _INPUTS.items():
        Path(name).write_text(rows.replace(" ", "\n") + "\n")
    simulated_history().to_csv("history.csv")
    swaption_markets.history().to_csv("zeros.csv")
    swaption_markets.CURVE.to_csv("zero_curve.csv", index=False)
    swaption_markets.SMILE.to_csv("swaptions.csv", index=False)
    simulated_closes(days=1000).round(4).to_csv("closes.csv")
    stocks = {name: simulated_closes(seed, 700) for seed, name in enumerate("ABC")}
    (pd.DataFrame(stocks) ** [1, 1.5, 2]).round(4).to_csv("stocks.csv")


def arguments(case):
    """The command's words, and the files that it writes."""
    words, options = (part.split() for part in CASES[case].split("|"))
    files = {f"--{option}": f"{option}.out.csv" for option in options}
    return words + [word for pair in files.items() for word in pair], list(files.values())


def record(case):
    """Run it in the working folder."""
    write_inputs()
    words, files = arguments(case)
    result = CliRunner().invoke(_app, words, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return {name.split(".")[0]: _sample(pd.read_csv(name)) for name in files}


def _sample(table):
    rows = np.unique(np.linspace(0, len(table) - 1, _ROWS).round().astype(int))
    cells = {title: list(map(_cell, column.iloc[rows].tolist())) for title, column in table.items()}
    return {"row number": rows.tolist()} | cells


def _cell(value):
    if not isinstance(value, float):
        return value
    return None if np.isnan(value) else float(f"{value:.{_DIGITS}g}")


def _as_text(files):
    """JSON with a line a column, so that a difference names what moved."""
    blocks = (
        f'"{name}": {{\n'
        + ",\n".join(f" {json.dumps(title)}: {json.dumps(cells)}" for title, cells in table.items())
        for name, table in files.items()
    )
    return "{" + "},\n".join(blocks) + "}}\n"


if __name__ == "__main__":
    ej.enable_x64()
    RECORDS.mkdir(exist_ok=True)
    for name in sys.argv[1:] or CASES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            (RECORDS / f"{name}.json").write_text(_as_text(record(name)), encoding="utf-8")
