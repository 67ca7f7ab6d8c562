"""Real quotes that were left out of the fit, beside SABR. These surfaces chose the constants."""

from functools import cache
from itertools import pairwise

import pytest
from markets import DATA, needs_data
from surfaces import cap_surfaces, cubes, month_ends
from unseen_smiles import errors_table, from_last_smiles, from_sparse_wings, from_the_money

pytestmark = [needs_data, pytest.mark.filterwarnings("ignore::entrojax.ShortHistoryWarning")]
SETS = [
    month_ends,
    pytest.param(cubes, marks=pytest.mark.exhaustive),
    pytest.param(cap_surfaces, marks=pytest.mark.exhaustive),
]


@cache
def read(surfaces):
    return surfaces(DATA)


def errors(found):
    return errors_table("", {"set": dict(enumerate(found))}).rows["set, all"]


@pytest.mark.parametrize("surfaces", SETS)
def test_from_the_money_it_has_three_quarters_of_generic_sabrs_error(surfaces):
    found = errors(map(from_the_money, read(surfaces)))
    assert found["entrojax"] < 0.75 * found["generic"]


@pytest.mark.parametrize("surfaces", SETS)
def test_with_sparse_wings_it_is_no_worse_than_fitted_sabr(surfaces):
    found = errors(from_sparse_wings(each, seed) for seed, each in enumerate(read(surfaces)))
    assert found["entrojax"] < found["fitted"]


@pytest.mark.exhaustive
def test_last_months_smiles_do_about_as_well_as_carrying_them():
    found = errors(from_last_smiles(*pair) for pair in pairwise(read(month_ends)))
    assert found["entrojax"] < 1.25 * found["carried"]
