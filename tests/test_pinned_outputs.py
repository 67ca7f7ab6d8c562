"""Each command writes the columns and the numbers that it did when they were recorded."""

import json

import numpy as np
import pinned_outputs
import public_api
import pytest
from numpy.testing import assert_allclose

# Of each column's largest number. A search stops at its own tolerance, and so carries rounding
# further than a formula or the engine does.
USUAL, SEARCHES = 1e-7, {"futures_fit": 1e-4, "diversify": 1e-4, "accuracy": 1e-4, "xva": 1e-6}
SEARCHES["book"] = 3e-3  # Its paths are in float32, where rounding gives a few another change.
SEARCHES["explain"] = 5e-3  # Likewise. Its parts are judged beside the change that they split.
ROUNDING = 1e-11
SLOW = dict.fromkeys(("explain", "accuracy", "futures_price_on_quotes"), pytest.mark.exhaustive)


def test_every_command_that_writes_a_table_has_a_case():
    cases = pinned_outputs.CASES.values()
    commands = dict(public_api.commands())
    unpinned = [name for name in commands if not any(c.startswith(f"{name} ") for c in cases)]
    assert unpinned == ["info"]


@pytest.mark.parametrize(
    "case", [pytest.param(x, marks=SLOW.get(x, [])) for x in pinned_outputs.CASES]
)
def test_the_files_are_as_recorded(case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pinned = json.loads((pinned_outputs.RECORDS / f"{case}.json").read_text("utf-8"))
    found = pinned_outputs.record(case)
    assert [(name, *table) for name, table in found.items()] == [
        (name, *table) for name, table in pinned.items()
    ]
    for name, table in pinned.items():
        for title, cells in table.items():
            if not any(isinstance(cell, float) for cell in cells):
                assert found[name][title] == cells, (name, title)
                continue
            before, now = (np.array(each, float) for each in (cells, found[name][title]))
            size = abs(before[np.isfinite(before)]).max(initial=0)
            size = max(size, *map(abs, table["change"])) if case == "explain" else size
            slack = ROUNDING + SEARCHES.get(case, USUAL) * size
            assert_allclose(now, before, rtol=0, atol=slack, err_msg=f"{name}: {title}")
