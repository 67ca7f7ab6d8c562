"""The options that choose the scenarios of caps, and how they are calibrated to a curve."""

from typing import Any, get_args

from entrojax._errors import InputError
from entrojax._numerics import require_choice, require_real, require_room, require_whole
from entrojax.contracts._times import QUARTER, quarters_in, tenor_label
from entrojax.io.tables._cells import parse_decimal, parse_tenor
from entrojax.models.history._prior import CapPrior, GridName, Range
from entrojax.products.caps._formulation import CapMethod, Formulation
from entrojax.products.shared._options import parse_list, parse_noise, parse_option

SCENARIOS = 100_000
_HISTORICAL_DAYS = 252
_FEWEST_SCENARIOS, _FEWEST_DAYS = 100, 20
_RANGE = (-0.02, 0.12)
_CURVE_NOISE = 5e-4
_PERIOD = 4
_WIDEST_RATE = 0.5


def read_settings(
    grid: GridName,
    formulation: Formulation,
    grid_period: Any,
    grid_range: Any,
    curve_noise: Any,
    scenarios: int | None,
    gamma: float,
    seed: int,
    *,
    paths: int = SCENARIOS,
) -> tuple[CapPrior, CapMethod]:
    """An option that would change nothing is refused. `paths` is their default number."""
    require_choice("grid", grid, get_args(GridName))
    require_choice("formulation", formulation, get_args(Formulation))
    require_whole("seed", seed, 0)
    require_real("gamma", gamma)
    if scenarios is None:
        scenarios = {"paths": paths, "historical": _HISTORICAL_DAYS}.get(grid, SCENARIOS)
    require_whole(
        "scenarios", scenarios, _FEWEST_DAYS if grid == "historical" else _FEWEST_SCENARIOS
    )

    static = grid != "paths"
    for name, value, applies, where in (
        ("grid_range", grid_range, grid in ("plain", "svensson"), "`grid` plain or svensson"),
        ("curve_noise", curve_noise, static, "a `grid` other than paths"),
        ("grid_period", grid_period, static, "a `grid` other than paths"),
        ("grid_period", grid_period, formulation == "joint", "`formulation` joint"),
    ):
        if value is not None and not applies:
            raise InputError(f"`{name}` applies only with {where}. Choose that, or leave it out.")
    noise = _CURVE_NOISE if static else 0.0
    if curve_noise is not None:
        noise = parse_option("curve_noise", curve_noise, parse_noise)
    period = _PERIOD if grid_period is None else parse_option("grid_period", grid_period, _quarters)
    limits = _RANGE if grid_range is None else _limits(grid_range)
    prior = CapPrior(grid, int(scenarios), int(seed), limits)
    return prior, CapMethod(formulation, static, period, noise, float(gamma))


def describe_settings(prior: CapPrior, method: CapMethod, horizon: float) -> dict[str, str]:
    """For a diagnosis."""
    within = "with forwards from {:g}% to {:g}%".format(*(100 * limit for limit in prior.limits))
    count = f"{prior.scenarios:,}"
    scenarios = {
        "paths": f"{count} paths from the history",
        "historical": f"the history's latest {count} curves",
        "plain": f"{count} random curves, {within}",
        "svensson": f"{count} Svensson curves, {within}",
    }[prior.grid]
    constraints = {
        "joint": "all caplets together",
        "terminal": "each caplet alone, under the terminal measure",
        "forward": "each caplet alone, under its own forward measure",
    }[method.formulation]
    if method.static and method.formulation == "joint":
        constraints += f"; {tenor_label(method.period * QUARTER)} periods"
    noise = f"with noise of {1e4 * method.curve_noise:g} bp" if method.curve_noise else "exact"
    constraints += f"; the curve to {tenor_label(horizon)}, {noise}"
    return {"Scenarios": scenarios, "Constraints": constraints}


def require_room_for_caps(scenarios: int, resets: int, columns: int) -> None:
    require_room(scenarios, 14 * resets + 3 * columns + 128)


def _quarters(text: str) -> int:
    if not (quarters := quarters_in(parse_tenor(text))):
        raise ValueError("is not a whole number of quarters; write it like 3M, 6M or 1Y")
    return quarters


def _limits(given: Any) -> Range:
    limits = parse_list("grid_range", given, parse_decimal)
    if len(limits) != 2 or not -_WIDEST_RATE <= limits[0] < limits[1] <= _WIDEST_RATE:
        raise InputError(
            f"`grid_range` is {given!r}, but must be the lowest rate and then the highest, within "
            f"±{_WIDEST_RATE:.0%}, like -2%,12%."
        )
    return limits[0], limits[1]
