"""Each notebook runs at a small size, and draws its plots."""

import pytest
from notebook_runs import FOLDER, run_notebook

SMALL = {
    "1_first_steps": {"SCENARIOS": 2000},
    "2_caps_and_the_premium": {"SCENARIOS": 20_000},
    "3_swaption_smiles": {},
    "4_curves_and_trees": {},
    "5_commodity_spreads": {"SCENARIOS": 500},
    "6_xva": {"OPTIONS": {"driver": "lognormal", "scenarios": 5000, "step": "6M"}},
    "7_diversification": {"OPTIONS": {"points": 2, "measures": "variance"}},
    "8_learning_a_prior": {"STEPS": 200},
}


@pytest.mark.filterwarnings("ignore::entrojax.UnidentifiedWarning")
@pytest.mark.parametrize("name", sorted(path.stem for path in FOLDER.glob("*.ipynb")))
def test_notebook_runs(name):
    scope = run_notebook(name, **SMALL[name])
    assert scope["figures"]
    assert all(axes.has_data() for figure in scope["figures"] for axes in figure.axes)
    if "losses" in scope:
        first, last = scope["losses"].reshape(2, -1).mean(axis=1)
        assert last < first
