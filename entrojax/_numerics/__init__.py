"""Numerical tools that know no finance: precision, tracing, checks, roots and filters."""

from entrojax._numerics._checks import fixed_times, payment_times, require, require_broadcast
from entrojax._numerics._kalman import Filtered, StateSpace, kalman_filter
from entrojax._numerics._likelihood import maximise, standard_errors
from entrojax._numerics._linalg import (
    cholesky,
    eigen,
    invert_root,
    singular,
    solve_with_root,
    triangular_root,
)
from entrojax._numerics._precision import as_floats, as_real_array, enable_x64, epsilon, matmul
from entrojax._numerics._roots import increasing_root
from entrojax._numerics._rules import (
    DECIMAL,
    FINITE,
    FLAG,
    POSITIVE,
    SPEED,
    YEARS,
    Named,
    Rule,
    Rules,
    for_simulation,
    in_order,
)
from entrojax._numerics._tracing import (
    concrete,
    deviation,
    finite_or_zero,
    for_each,
    in_batches,
    inverse,
    nan_unless,
    run_if,
    select,
    varying_like,
)
