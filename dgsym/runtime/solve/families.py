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
from dgsym.runtime.solve.stage_balance import damped_balance, driven_gain, stage_balance
from dgsym.runtime.solve.stages import (
    factor_stages,
    solve_stages,
    stage_correction,
    stage_jacobian,
    stage_path,
    stage_residual,
)

ONE_STAGE = {
    "newton_step": newton_step,
    "factor_step": factor_one_stage,
    "solve_step": solve_one_stage,
    "estimate_error": simpson_error,
    "estimate_filtered_error": damped_simpson_error,
    "path_at": parabola,
}
_COLLOCATION = {
    "newton_step": newton_step,
    "residual": stage_residual,
    "jacobian": stage_jacobian,
    "factor_step": factor_stages,
    "solve_step": solve_stages,
    "estimate_filtered_error": filtered_error,
    "path_at": stage_path,
}
UNDAMPED = _COLLOCATION | {
    "solve_easy_step": step_to_rounding,
    "estimate_error": iterated_error,
    "balance": stage_balance,
}
DAMPED = _COLLOCATION | {
    "inexact_step": inexact_step,
    "raises_V": raises_V,
    "balance": damped_balance,
    "predict_by_descent": predict_by_descent,
    "estimate_error": filtered_error,
}
DRIVEN_DAMPED = {"driven_gain": driven_gain}
PROJECTED = {"projected_step": projected_step}
CORRECTED = {"correction": stage_correction}
ELIMINATED = {"find_speeds": find_speeds}
