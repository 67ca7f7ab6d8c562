"""The calibration engine, which knows no finance. Other folders use only the names below."""

from entrojax.core._bounds import Bounds
from entrojax.core._calibrate import calibrate, fit_of
from entrojax.core._calibrate_many import calibrate_many
from entrojax.core._curvature import Square
from entrojax.core._divergence import Divergence
from entrojax.core._estimates import Estimate, estimate, estimator, grouped_estimate
from entrojax.core._explain import (
    essential_legs,
    failure,
    fewest_reliable,
    infeasibility,
    warn_if_few,
)
from entrojax.core._fit import Fit, unlabelled, unpack
from entrojax.core._fits import Fits
from entrojax.core._implicit import solve
from entrojax.core._inputs import (
    build_problem,
    build_settings,
    divergence_of,
)
from entrojax.core._labels import build_labels, require_order, require_rows
from entrojax.core._narrow_dates import (
    BLOCKS,
    MOST_NARROW,
    Basis,
    Pairs,
    basis_of,
    pairs_of,
    solve_narrow,
    solve_wide,
)
from entrojax.core._partition import (
    Outcome,
    Partition,
    bounds_of,
    holdings_in_words,
    newton_direction,
    quoted_sides,
    require_quotes,
    respond,
    solve_partition,
    unbounded_where,
)
from entrojax.core._passes import Window, sweep
from entrojax.core._problem import (
    DEFAULT_TOLERANCE,
    Coordinates,
    Optimum,
    PerInstrument,
    Problem,
    Solution,
    Status,
    calibrated_weights,
    status_of,
)
from entrojax.core._quantities import effective_scenarios, residuals
from entrojax.core._quotes import Quotes, QuotesLike
from entrojax.core._ranges import CLAIMS_TOGETHER, USUAL_EXCESS
from entrojax.core._regression import regression_at
from entrojax.core._response import responder, sampling_error
from entrojax.core._result import ClaimLike, instrument_names
from entrojax.core._shards import Shards
