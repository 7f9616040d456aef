"""The slots that each family of methods fills. Printed functions fill the rest."""

from dgsym.runtime.contracts import fills
from dgsym.runtime.solve.branch import newton_step
from dgsym.runtime.solve.damped import inexact_step, raises_V
from dgsym.runtime.solve.descent import predict_by_descent
from dgsym.runtime.solve.estimates import filtered_error, iterated_error
from dgsym.runtime.solve.fixed_point import find_speeds, projected_step, step_to_rounding
from dgsym.runtime.solve.one_stage import (
    damped_simpson_error,
    factor_one_stage,
    parabola,
    simpson_error,
    solve_one_stage,
)
from dgsym.runtime.solve.stage_balance import damped_balance, driven_gain, stage_balance
from dgsym.runtime.solve.stages import (
    factor_stages,
    solve_stages,
    stage_correction,
    stage_jacobian,
    stage_path,
    stage_residual,
)

ONE_STAGE = fills(
    newton_step,
    factor_step=factor_one_stage,
    solve_step=solve_one_stage,
    estimate_error=simpson_error,
    estimate_filtered_error=damped_simpson_error,
    path_at=parabola,
)

_COLLOCATION = fills(
    newton_step,
    factor_step=factor_stages,
    solve_step=solve_stages,
    residual=stage_residual,
    jacobian=stage_jacobian,
    estimate_filtered_error=filtered_error,
    path_at=stage_path,
)

UNDAMPED = _COLLOCATION | fills(
    estimate_error=iterated_error, balance=stage_balance, solve_easy_step=step_to_rounding
)
PROJECTED = fills(projected_step)
ELIMINATED = fills(find_speeds)

DAMPED = _COLLOCATION | fills(
    inexact_step,
    raises_V,
    predict_by_descent,
    estimate_error=filtered_error,
    balance=damped_balance,
)
DRIVEN_DAMPED = fills(driven_gain)

CORRECTED = fills(correction=stage_correction)
