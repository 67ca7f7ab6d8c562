"""Each notebook runs at a small size in a Jupyter kernel, and draws its plots."""

import jax
import nbformat
import pytest
from notebook_runs import FOLDER, NAMES, Kernel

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
# The cache's folder and XLA's flags come through the environment.
SETTINGS = (
    "jax_numpy_rank_promotion",
    "jax_persistent_cache_min_compile_time_secs",
    "jax_traceback_in_locations_limit",
)
SETUP = """
import gc, warnings, jax, entrojax, matplotlib.pyplot as plt

gc.set_threshold(200_000, 50, 100)
for name, value in {settings}.items():
    jax.config.update(name, value)
warnings.simplefilter("error", entrojax.FewScenariosWarning)
warnings.filterwarnings("error", category=RuntimeWarning, module="entrojax")

def show_if_drawn(usual=plt.show, figure=plt.gcf):
    assert figure().axes and all(axes.has_data() for axes in figure().axes), "An empty plot."
    usual()

plt.figure(), plt.close()  # This starts the backend, which sets attributes of the true `show`.
plt.show = show_if_drawn
"""


@pytest.fixture(scope="module")
def kernel():
    """One for all, since each new one would import JAX and trace the engine again."""
    settings = {name: jax.config.values[name] for name in SETTINGS}
    with Kernel(SETUP.format(settings=settings)) as started:
        yield started


def plots_by_cell(book):
    code = [cell for cell in book.cells if cell.cell_type == "code"]
    return [sum("image/png" in each.get("data", ()) for each in cell.outputs) for cell in code]


@pytest.mark.parametrize("name", NAMES)
def test_notebook_runs_and_draws_the_plots_that_are_saved_in_it(kernel, name):
    drawn = plots_by_cell(kernel.run(name, **SMALL[name]))
    assert any(drawn) and drawn == plots_by_cell(nbformat.read(FOLDER / f"{name}.ipynb", 4))
    if name == "8_learning_a_prior":
        first, last = kernel.value("losses.reshape(2, -1).mean(axis=1).tolist()")
        assert last < first
