"""The printed functions of a large system: their signatures, and which loops each holds."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from dgsym.codegen.looped.chained import Chained
from dgsym.codegen.looped.family import Sums, gradients, placed, values
from dgsym.codegen.looped.flow import Flow
from dgsym.codegen.looped.loops import Loops
from dgsym.codegen.looped.potential import Potential
from dgsym.codegen.pattern import Pattern

_AT, _ENDS, _STEP = "run, t, state", "run, t, state, new, move", "run, t, state, new, h"
_ROUNDING = "Its rounding, over eps."
# A function's signature, its purpose, and what it adds up.
_Function = tuple[str, str, Iterable[Sums]]


def printed(loops: Callable[[], Loops], functions: Iterable[_Function]) -> Iterator[str]:
    """One with nothing to add is left out, which leaves its slot empty."""
    for signature, purpose, parts in functions:
        if parts := [part for part in parts if part.values and part.family.count]:
            yield loops().function(signature, purpose, parts)


def of_potential(V: Potential, hessian: Pattern) -> Iterator[_Function]:
    yield f"short_energy({_AT})", "The terms of V that have few states.", values(V.families)
    purpose = "Their gradient, where it needs no correction."
    yield f"add_exact_gradient({_AT}, out)", purpose, gradients(V.exact)
    purpose = "Their gradient, where collocation corrects it."
    yield f"add_sampled_gradient({_AT}, out)", purpose, gradients(V.sampled)
    yield f"add_gradient_size({_AT}, out)", _ROUNDING, V.gradient_size()
    yield f"short_change({_ENDS})", "The change of the corrected terms.", V.sampled_change()
    purpose = "Its nonzero entries, row by row."
    yield f"add_hessian({_AT}, out)", purpose, placed(V.hessians, hessian)
    purpose = "The discrete gradient. Returns what Gonzalez's lacks of the change of V."
    yield f"add_step_gradient({_ENDS}, out)", purpose, V.step_gradient()
    purpose = "Its nonzero derivatives in the new state, row by row."
    yield f"add_step_hessian({_ENDS}, out)", purpose, placed(V.step_jacobian, hessian)


def of_flow(flow: Flow, L: Pattern, J: Pattern) -> Iterator[_Function]:
    yield f"add_flow({_STEP}, vector, out)", "L_tilde times a vector.", flow.flow()
    purpose = "As add_flow, with the size of each entry's terms."
    yield f"add_flow_size({_STEP}, vector, out)", purpose, flow.flow_size()
    yield f"add_flow_entries({_STEP}, out)", "The entries of L_tilde.", flow.flow_entries(L)
    yield f"add_forcing({_AT}, new, out)", "The forcing.", flow.forcing()
    yield f"add_forcing_size({_AT}, new, out)", _ROUNDING, flow.forcing_size()
    purpose = "The derivatives of L times a vector, and of the forcing."
    yield "add_field_jacobian(run, t, new, vector, out)", purpose, placed(flow.field_jacobian(), J)
    purpose = "The same for L_tilde and the step's forcing, in the new state."
    yield f"add_flow_jacobian({_STEP}, vector, out)", purpose, placed(flow.step_jacobian(), J)


def of_long_sums(chained: Chained, hessian: Pattern) -> Iterator[_Function]:
    weighted = f"{_AT}, vector, out"
    purpose = "The part of V that is a function of the long sums, which are passed as `state`."
    yield f"outer_energy({_AT})", purpose, values(chained.outer)
    yield f"add_inner_terms({_AT}, out)", "The terms of the long sums.", chained.inner_terms()
    yield f"add_inner_sizes({_AT}, out)", "Each sum's error, over eps.", chained.inner_sizes()
    purpose = "The sums' weighted gradient."
    yield f"add_inner_gradient({weighted})", purpose, chained.inner_gradient()
    yield f"add_inner_gradient_size({weighted})", _ROUNDING, chained.inner_gradient(sizes=True)
    yield f"add_inner_jacobian({_AT}, out)", "Each sum's gradient.", chained.inner_jacobian()
    yield f"add_outer_gradient({_AT}, out)", "V's gradient in the sums.", gradients(chained.outer)
    purpose = "Its rounding error, from that of the sums."
    yield f"add_outer_gradient_size({weighted})", purpose, chained.outer_gradient_size()
    yield f"add_outer_hessian({_AT}, out)", "V's Hessian in the sums.", chained.outer_hessian()
    purpose = "The derivatives of the gradient, from the chain rule's factors."
    yield f"add_chained_hessian({weighted})", purpose, placed(chained.hessian_parts, hessian)
