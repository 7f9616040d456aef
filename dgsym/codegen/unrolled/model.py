"""The layout of a small system, and the functions that every scheme has."""

from __future__ import annotations

from dgsym.codegen.layout import Layout
from dgsym.codegen.printer import Printer
from dgsym.codegen.unrolled import one_stage, stages
from dgsym.codegen.unrolled.kernels import SOURCES, vector_function
from dgsym.graph.derivatives import magnitude
from dgsym.schemes.derivation import Derivation
from dgsym.schemes.scheme import Scheme


def unrolled_layout(derivation: Derivation, printer: Printer) -> Layout:
    scheme, system = derivation.scheme, derivation.scheme.system
    for variable in system.symbols.nodes.values():
        printer.names(variable)  # the user's names have first pick
    step = stages if scheme.stages > 1 else one_stage
    functions = [*_system_functions(scheme, printer), *step.functions(derivation, printer)]
    quick_step = step.quick_step(derivation, printer)
    constants = {
        "HAS_QUICK_STEP": quick_step is not None,
        "LANES": _lanes(scheme),
        "FACTOR_SIZE": system.n**2,
        "TABLES": None,
    }
    runtime = ["stack", "dense_lu", "lanes" if quick_step else "no_lanes"]
    return Layout(
        constants, [*functions, quick_step or _NO_QUICK_STEP], runtime, ["enable_packs()"]
    )


_NO_QUICK_STEP = '''\
@inlined
def quick_step(t, state, h, params, unknowns):
    """Unrolled, this step would take too long to compile."""
    return False, 0'''


def _lanes(scheme: Scheme) -> int:
    """Enough members side by side to hide latency, and few enough to stay in registers."""
    return 8 if scheme.stages > 1 or scheme.system.n > 4 else 16


def _system_functions(scheme: Scheme, printer: Printer) -> list[str]:
    system, energy = scheme.system, printer.body(**SOURCES)
    energy.returns(system.V)
    vectors = {
        "gradient(state, params, out)": ("grad V.", system.gradient),
        "field(t, state, params, out)": ("f.", system.f),
        "field_size(t, state, params, out)": (
            "The rounding error of f, over eps.",
            [*map(magnitude(), system.f)],
        ),
    }
    ends = printer.body(**SOURCES | {"z": "new[{}]", "d": "move[{}]"})
    return [
        energy.function("energy(state, params)", "V."),
        *(vector_function(printer.body(**SOURCES), name, *rest) for name, rest in vectors.items()),
        vector_function(
            ends,
            "step_gradient(state, new, move, params, out)",
            "The discrete gradient. `move` is new - state.",
            scheme.discrete_gradient,
        ),
    ]
