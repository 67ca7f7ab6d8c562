"""Tables of scenarios, and the quotes that go with them."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from entrojax import InputError
from entrojax.io.markets import _payoff_table
from entrojax.io.markets._payoff_table import read_instrument_quotes, read_payoffs
from entrojax.io.tables._sources import read_table


@pytest.fixture
def written(tmp_path, monkeypatch):
    monkeypatch.setattr(_payoff_table, "_BLOCK_CELLS", 4)

    def write(text, name="s.csv"):
        (tmp_path / name).write_text(text.replace("|", "\n"), "utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (";", ","), ("\t", ".")])
def test_every_digit_survives_many_blocks_in_little_memory(tmp_path, monkeypatch, sep, decimal):
    monkeypatch.setattr(_payoff_table, "_BLOCK_CELLS", 500)
    rng, path = np.random.default_rng(0), tmp_path / "s.csv"
    values = rng.standard_normal((1000, 20)) * 10.0 ** rng.integers(-20, 20, (1000, 20))
    pd.DataFrame(values).add_prefix("x").to_csv(path, sep=sep, decimal=decimal)
    tracemalloc.start()
    table = read_payoffs(path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert_array_equal(table.payoffs, values)
    assert table.labels["scenario"].tolist() == [str(row) for row in range(1000)]
    assert peak < 4.5 * path.stat().st_size


def test_labels_are_kept_as_written_and_empty_columns_ignored(written):
    table = read_payoffs(written('Date,id,a,Prior,|2024-01-31,NA ,"1,200.5",25%,||x,007,-2,0,'))
    assert table.labels.to_numpy().tolist() == [["2024-01-31", "NA"], ["x", "007"]]
    assert (table.names, table.payoffs.tolist()) == (["a"], [[1200.5], [-2]])
    assert table.prior.tolist() == [0.25, 0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        *(
            (f"a,b|1,2||3,4|5,6|7,{cell}", "line 6, column 'b'")
            for cell in ("x", "", "nan", "inf", "1e999", "1_0", "1.2.3", "(5)", "#REF!")
        ),
        ("a,b|1,2|3,4|5", "line 4 has 1 cells"),
        ("a;b|1,5;2|3;4|5.5;6", "line 4, column 'a'.*decimal comma"),
        ("a,prior|1,1|2,-1", "line 3, column 'prior'.*negative"),
        ("a,prior|1,0|2,0", "zero on every row"),
        ("a,Probability|1,0.5", "name it 'prior'"),
        ("a,priors|1,0.5", "name it 'prior'"),
        ("a,a|1,2", "two columns named 'a'"),
        ("a,|1,|2,|3,4", "line 4.*no title"),
        ("label,a|x,1|y,2|Total,3", "line 4.*Remove the row"),
        ("state,a|boom,1|bust,2", "'state' holds text"),
        ("scenario,prior|x,1", "no payoffs"),
        ("a,b", "no rows"),
    ],
)
def test_bad_scenarios(written, text, words):
    with pytest.raises(InputError, match=words):
        read_payoffs(written(text))


def read_quotes(written, text):
    scenarios = read_payoffs(written("Call 100,put,prior|1,2,1"))
    return read_instrument_quotes(read_table(written(text, "q.csv"), "quotes"), scenarios)


def test_a_blank_side_is_open_and_a_repeat_counts_once(written):
    quotes = read_quotes(written, "name,bid,ask,noise|put,,0,0.1|Call 100,-1,,|put,,0,0.1")
    found = {name: quote[:3] for name, quote in quotes.items()}
    assert found == {"put": (-np.inf, 0, 0.1), "Call 100": (-1, np.inf, 0)}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("instrument,price|call_100,1", "line 2.*Did you mean 'Call 100'"),
        ("instrument,price|prior,1", "Choose from 'Call 100', 'put'"),
        ("instrument,price|put,", "remove the row to price 'put' as a claim"),
        ("instrument,price,bid|put,1,1", "either a price"),
        ("instrument,bid,ask|put,2,1", "above the ask"),
        ("instrument,price,noise|put,1,-1", "negative"),
        ("instrument,price,nosie|put,1,1", "unknown column 'nosie'"),
        ("instrument,price|put,1|put,2", "two different quotes"),
    ],
)
def test_bad_quotes(written, text, words):
    with pytest.raises(InputError, match=words):
        read_quotes(written, text)
