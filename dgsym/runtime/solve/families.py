"""The slots that each family of methods fills. Printed functions fill the rest."""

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
from dgsym.runtime.solve.stages import (
    driven_gain,
    factor_stages,
    solve_stages,
    stage_balance,
    stage_correction,
    stage_jacobian,
    stage_path,
    stage_residual,
)

ONE_STAGE = {
    "newton_step": newton_step,
    "factor_step": factor_one_stage,
    "solve_step": solve_one_stage,
    "quick_error": simpson_error,
    "careful_error": damped_simpson_error,
    "path_at": parabola,
}
_COLLOCATION = {
    "newton_step": newton_step,
    "residual": stage_residual,
    "jacobian": stage_jacobian,
    "factor_step": factor_stages,
    "solve_step": solve_stages,
    "careful_error": filtered_error,
    "balance": stage_balance,
    "path_at": stage_path,
}
UNDAMPED = _COLLOCATION | {"quick_step": step_to_rounding, "quick_error": iterated_error}
DAMPED = _COLLOCATION | {
    "rough_step": inexact_step,
    "raises_V": raises_V,
    "scout": predict_by_descent,
    "quick_error": filtered_error,
}
DRIVEN_DAMPED = {"driven_gain": driven_gain}
PROJECTED = {"projected_step": projected_step}
CORRECTED = {"correction": stage_correction}
ELIMINATED = {"find_speeds": find_speeds}
