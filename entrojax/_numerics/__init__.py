"""Numerical tools that know no finance: precision, tracing, checks, roots and filters."""

from entrojax._numerics._checks import (
    DECIMAL,
    FINITE,
    FLAG,
    POSITIVE,
    SPEED,
    YEARS,
    Requirements,
    Rule,
    Rules,
    all_hold,
    fixed_times,
    floats_that_broadcast,
    for_simulation,
    in_order,
    payment_times,
    require,
    require_all,
    require_at_most,
    require_broadcast,
    require_choice,
    require_draws,
    require_in_order,
    require_real,
    require_whole,
)
from entrojax._numerics._kalman import Filtered, StateSpace, kalman_filter
from entrojax._numerics._likelihood import NoiseModel, fit_arrays, maximise, standard_errors
from entrojax._numerics._linalg import (
    cholesky,
    eigen,
    invert_root,
    singular,
    solve_square,
    solve_with_root,
    triangular_root,
)
from entrojax._numerics._memory import memory_bytes, require_room
from entrojax._numerics._platforms import by_platform, on_cpu, only_for
from entrojax._numerics._precision import (
    as_floats,
    as_real_array,
    enable_x64,
    epsilon,
    matmul,
    require_own_precision,
)
from entrojax._numerics._roots import curved_root, increasing_root, newton_root, solve_linear
from entrojax._numerics._threads import in_threads
from entrojax._numerics._tracing import (
    DEVICE_NUMBERS,
    concrete,
    deviation,
    finite_or_zero,
    for_each,
    guarded,
    in_batches,
    in_blocks_on_cpu,
    inverse,
    namespace,
    nan_unless,
    padded_rows,
    power_of_two,
    run_if,
    select,
    stored,
    varying_like,
)
from entrojax._numerics._types import FixedTimes, Flags, Named, Reals, Scalar, T, Values
