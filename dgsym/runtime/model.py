"""What the rest of a generated module supplies to the runtime. Never copied.

A Real is a float, or a pack of them for several members at once. A Vector is anything indexed by
integers: stack memory for a small system, an array for a large one. `constants` returns `p`.
`x` holds the unknowns of a step, mode by mode; its first N entries are the move z - y.
"""

from collections.abc import Callable
from typing import Any

STATES: tuple[str, ...]
PARAMS: dict[str, float | None]
ORDER: int
N: int
STAGES: int
UNKNOWNS: int
LANES: int
FACTOR_SIZE: int
FINGERPRINT: str
CONDITION: str
CORRECTED: bool
FORCED: bool
HAS_QUICK_STEP: bool
LOOPED: bool
MAY_RISE: bool
ONE_ROOT: bool
PREDICTOR: bool
ROTATES: bool
SMOOTH: bool
VARYING_L: bool
TABLES: Any

EIGENVALUES: Any
TO_EIGEN: Any
FROM_EIGEN: Any
STAGE_PLACES: Any
PATH_AT_STAGES: Any
MODES_TO_STAGES: Any
STAGES_TO_MODES: Any
PATH_AT_NODES: Any
NODES_TO_MODES: Any

# Printed for a small system; in looped_*.py for a large one.
energy: Callable[..., Any]  # (y, p)
gradient: Callable[..., None]  # (y, p, out)
field: Callable[..., None]  # (t, y, p, out): f
field_size: Callable[..., None]  # (t, y, p, out): the rounding error of f, over eps
step_gradient: Callable[..., None]  # (y, z, d, p, out): the discrete gradient
residual: Callable[..., None]  # (t, y, h, p, x, out)
jacobian: Callable[..., None]  # (t, y, h, p, x, out): J in the Newton matrix I - shift J
quick_step: Callable[..., tuple[Any, int]]  # (t, y, h, p, x) -> solved, iterations
balance: Callable[..., tuple[Any, Any, Any]]  # (t, y, h, p, x) -> work, loss, size of its terms
damp_stiff: Callable[..., None]  # (t, y, h, p, v): v = (I - h f'(y)/2)^-2 v

# Printed for every system.
keeps_digits: Callable[..., Any]  # (y, p) -> whether L grad V can be computed in doubles
keeps_sign: Callable[..., Any]  # (p) -> whether the parameters alone keep V from rising

# Printed as loops over tables, for a large system.
add_exact_gradient: Callable[..., None]  # (y, p, out)
add_sampled_gradient: Callable[..., None]  # (y, p, out): the terms that quadrature misses
sampled_change: Callable[..., float]  # (y, z, d, p): the change of those terms
add_gradient_size: Callable[..., None]  # (y, p, out)
add_step_gradient: Callable[..., float]  # (y, z, d, p, out) -> what it lacks of V's change
add_gradient_rates: Callable[..., None]  # (y, z, d, p, out): its derivative in z
move_gradient: Callable[..., tuple[float, float]]  # (i, y, d, p) -> Itoh-Abe g_i, dg_i/dd
add_flow: Callable[..., None]  # (y, z, h, p, g, out): L_tilde g
add_flow_size: Callable[..., None]  # (y, z, h, p, g, out)
add_flow_entries: Callable[..., None]  # (y, z, h, p, out): the entries of L_tilde
add_forcing: Callable[..., None]  # (t, y, z, p, out)
add_forcing_size: Callable[..., None]  # (t, y, z, p, out)
add_flow_rates: Callable[..., None]  # (t, y, z, h, p, g, out): d(L_tilde g + forcing)/dz at fixed g

SAMPLED: bool  # whether collocation needs a correction
ROWS: int  # of Newton's matrix
FACTOR_COST: float

# Printed for a large system whose V holds functions of long sums u; see long_sums.py.
SUMS: int
CHAIN_FACTORS: int  # the length of w: outer gradient, inner gradients, outer Hessian
LONG_WALKS: int  # 1 for Itoh-Abe, 2 for its symmetric form, 0 for quadrature by LONG_RULE
LONG_RULE: Any
LONG_CENTRE: float  # how far along the step the Hessian is taken
LONG_CORRECTED: bool
add_inner_terms: Callable[..., None]  # (y, p, out): each term of each sum
add_inner_sizes: Callable[..., None]  # (y, p, out): the rounding error of u, over eps
add_inner_gradient: Callable[..., None]  # (y, p, weights, out)
add_inner_gradient_size: Callable[..., None]  # (y, p, weights, out)
add_inner_rates: Callable[..., None]  # (y, p, w)
add_inner_slopes: Callable[..., None]  # (i, y, d, p, slopes)
outer_energy: Callable[..., float]  # (u, p)
outer_slope: Callable[..., tuple[float, float]]  # (i, u, d, p, slopes)
add_outer_gradient: Callable[..., None]  # (u, p, out)
add_outer_gradient_size: Callable[..., None]  # (u, p, sizes, out)
add_outer_rates: Callable[..., None]  # (u, p, w)
add_chained_rates: Callable[..., None]  # (y, p, w, out)

# From long_sums.py or no_long_sums.py.
running_sums: Callable[..., Any]  # (y, p)
long_slope: Callable[..., tuple[float, float]]  # (i, y, d, p, running)
move_sums: Callable[..., Any]  # (i, y, d, p, running)

# From stack.py or heap.py.
vector: Callable[..., Any]  # (size, like)
constants: Callable[..., Any]  # (params, tables)
scratch_runs: Callable[..., Any]  # ()

# From dense_lu.py or sparse_lu.py.
factor: Callable[..., int]  # (run, p, k, shift) -> negative pivots
back_substitute: Callable[..., None]  # (run, p, k, b)
factor_cost: Callable[..., float]  # (p): in Newton iterations

# From one_stage.py or stages.py.
FACTORS: int
FACTOR_TYPE: Any
factor_step: Callable[..., int]  # (run, p, h) -> negative pivots
solve_step: Callable[..., None]  # (run, p, r)
step_error: Callable[..., Any]  # (t, y, z, h, p, x, weights, solver) -> squared norm

# From looped_one_stage.py or looped_stages.py.
step_forces: Callable[..., None]  # (t, y, h, p, x, g, flow, push): writes g, adds the two forces

# From lanes.py or no_lanes.py.
solve_in_lanes: Callable[..., Any]
