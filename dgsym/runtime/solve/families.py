"""The slots that each family of methods fills. Printed functions fill the rest."""

from dgsym.runtime.solve.branch import newton_step
from dgsym.runtime.solve.damped import raises_V, rough_step
from dgsym.runtime.solve.estimates import filtered_error, iterated_error
from dgsym.runtime.solve.fixed_point import find_speeds, iterate_stages
from dgsym.runtime.solve.one_stage import (
    damped_simpson_error,
    factor_one_stage,
    parabola,
    simpson_error,
    solve_one_stage,
)
from dgsym.runtime.solve.scout import scout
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
UNDAMPED = _COLLOCATION | {"quick_step": iterate_stages, "quick_error": iterated_error}
DAMPED = _COLLOCATION | {
    "rough_step": rough_step,
    "raises_V": raises_V,
    "scout": scout,
    "quick_error": filtered_error,
}
DRIVEN_DAMPED = {"driven_gain": driven_gain}
CORRECTED = {"correction": stage_correction}
ELIMINATED = {"find_speeds": find_speeds}
