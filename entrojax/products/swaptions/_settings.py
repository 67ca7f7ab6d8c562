"""The options that choose how swaptions' scenarios are drawn and weighed."""

from typing import Any, Literal, get_args

from entrojax._errors import InputError
from entrojax._numerics import require_choice, require_real, require_room, require_whole
from entrojax.models.history._changes import Sampling, Scheme
from entrojax.models.history._resampling import GROUPS
from entrojax.products.shared._options import parse_option
from entrojax.products.swaptions._batches import SMILE_SCENARIOS, SmileMethod, Valuation
from entrojax.products.swaptions._terms import parse_expiry

Changes = Literal["differences", "ratios"]

_FEWEST_SCENARIOS = 100
_BLOCKS = {"regimes": 1.0, "blocks": 1 / 12}


def read_sampling(scheme: Scheme, block: Any, longitudinal: bool) -> Sampling:
    require_choice("sampling", scheme, get_args(Scheme))
    require_choice("longitudinal", longitudinal, (True, False))
    if block is None:
        return Sampling(scheme, _BLOCKS.get(scheme, 1.0), longitudinal)
    if scheme not in _BLOCKS:
        raise InputError(
            "`block` applies only with `sampling` regimes or blocks. Choose one, or leave it out."
        )
    return Sampling(scheme, parse_option("block", block, parse_expiry), longitudinal)


def read_method(
    valuation: Valuation,
    sampling: Sampling,
    rescale: bool,
    scenarios: int | None,
    gamma: float,
    seed: int,
) -> SmileMethod:
    """For differences."""
    require_choice("method", valuation, get_args(Valuation))
    require_choice("rescale", rescale, (True, False))
    require_real("gamma", gamma)
    require_whole("seed", seed, 0)
    if scenarios is not None and sampling.scheme == "rolling":
        raise InputError(
            "With `sampling` rolling the history's windows are the scenarios. Leave out "
            "`scenarios`, or choose another."
        )
    scenarios = SMILE_SCENARIOS if scenarios is None else scenarios
    require_whole("scenarios", scenarios, _FEWEST_SCENARIOS)
    rounded = GROUPS * -(-int(scenarios) // GROUPS)
    return SmileMethod(valuation, float(gamma), rounded, int(seed), bool(rescale))


def require_room_for_smiles(method: SmileMethod, claims: int, quotes: int) -> None:
    unsmoothed = (method.valuation == "canonical") * (32 + 12 * (claims + quotes))
    require_room(method.scenarios, 16 + unsmoothed)
