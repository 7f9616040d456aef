"""The printed functions of a large system: their signatures, and which loops each holds."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping

from dgsym.codegen.looped.chained import Chained
from dgsym.codegen.looped.family import Sums, gradients, placed, values
from dgsym.codegen.looped.flow import Flow
from dgsym.codegen.looped.loops import Loops
from dgsym.codegen.looped.potential import Potential
from dgsym.codegen.looped.sweep import inner_slopes, outer_slope
from dgsym.codegen.pattern import Pattern

_AT, _ENDS, _STEP = "run, t, state", "run, t, state, new, move", "run, t, state, new, h"
_ROUNDING = "Its rounding, over eps."


def _printed(
    loops: Callable[[], Loops], functions: Mapping[str, tuple[str, Iterable[Sums]]]
) -> Iterator[str]:
    """One with nothing to add is left out, which leaves its slot empty."""
    for signature, (purpose, parts) in functions.items():
        if parts := [part for part in parts if part.values and part.family.count]:
            yield loops().function(signature, purpose, parts)


def of_potential(loops: Callable[[], Loops], V: Potential, hessian: Pattern) -> Iterator[str]:
    functions = {
        f"short_energy({_AT})": ("The terms of V that have few states.", values(V.families)),
        f"add_exact_gradient({_AT}, out)": (
            "Their gradient, where it needs no correction.",
            gradients(V.exact),
        ),
        f"add_sampled_gradient({_AT}, out)": (
            "Their gradient, where collocation corrects it.",
            gradients(V.sampled),
        ),
        f"add_gradient_size({_AT}, out)": (_ROUNDING, V.gradient_size()),
        f"short_change({_ENDS})": ("The change of the corrected terms.", V.sampled_change()),
        f"add_hessian({_AT}, out)": (
            "Its nonzero entries, row by row.",
            placed(V.hessians, hessian),
        ),
        f"add_step_gradient({_ENDS}, out)": (
            "The discrete gradient. Returns what Gonzalez's lacks of the change of V.",
            V.step_gradient(),
        ),
        f"add_step_hessian({_ENDS}, out)": (
            "Its nonzero derivatives in the new state, row by row.",
            placed(V.step_jacobian, hessian),
        ),
    }
    return _printed(loops, functions)


def of_flow(loops: Callable[[], Loops], flow: Flow, L: Pattern, J: Pattern) -> Iterator[str]:
    functions = {
        f"add_flow({_STEP}, vector, out)": ("L_tilde times a vector.", flow.flow()),
        f"add_flow_size({_STEP}, vector, out)": (
            "As add_flow, with the size of each entry's terms.",
            flow.flow_size(),
        ),
        f"add_flow_entries({_STEP}, out)": ("The entries of L_tilde.", flow.flow_entries(L)),
        f"add_forcing({_AT}, new, out)": ("The forcing.", flow.forcing()),
        f"add_forcing_size({_AT}, new, out)": (_ROUNDING, flow.forcing_size()),
        "add_field_jacobian(run, t, new, vector, out)": (
            "The derivatives of L times a vector, and of the forcing.",
            placed(flow.field_jacobian(), J),
        ),
        f"add_flow_jacobian({_STEP}, vector, out)": (
            "The same for L_tilde and the step's forcing, in the new state.",
            placed(flow.step_jacobian(), J),
        ),
    }
    return _printed(loops, functions)


def of_long_sums(
    loops: Callable[[], Loops], chained: Chained, hessian: Pattern, n: int
) -> Iterator[str]:
    weighted = f"{_AT}, vector, out"
    functions = {
        f"outer_energy({_AT})": (
            "The part of V that is a function of the long sums, which are passed as `state`.",
            values(chained.outer),
        ),
        f"add_inner_terms({_AT}, out)": ("The terms of the long sums.", chained.inner_terms()),
        f"add_inner_sizes({_AT}, out)": ("Each sum's error, over eps.", chained.inner_sizes()),
        f"add_inner_gradient({weighted})": (
            "The sums' weighted gradient.",
            chained.inner_gradient(),
        ),
        f"add_inner_gradient_size({weighted})": (_ROUNDING, chained.inner_gradient(sizes=True)),
        f"add_inner_jacobian({_AT}, out)": ("Each sum's gradient.", chained.inner_jacobian()),
        f"add_outer_gradient({_AT}, out)": ("V's gradient in the sums.", gradients(chained.outer)),
        f"add_outer_gradient_size({weighted})": (
            "Its rounding error, from that of the sums.",
            chained.outer_gradient_size(),
        ),
        f"add_outer_hessian({_AT}, out)": ("V's Hessian in the sums.", chained.outer_hessian()),
        f"add_chained_hessian({weighted})": (
            "The derivatives of the gradient, from the chain rule's factors.",
            placed(chained.hessian_parts, hessian),
        ),
    }
    yield from _printed(loops, functions)
    yield inner_slopes(loops(), chained, n)
    yield outer_slope(loops(), chained, n)
