"""The printed functions of a large system: their signatures, and which loops each holds."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from dgsym.codegen.looped.chained import Chained
from dgsym.codegen.looped.family import gradients, placed, values
from dgsym.codegen.looped.flow import Flow
from dgsym.codegen.looped.loops import Loops
from dgsym.codegen.looped.pattern import Pattern
from dgsym.codegen.looped.potential import Potential
from dgsym.codegen.looped.sweep import inner_slopes, outer_slope

_AT, _ENDS, _STEP = "state, params", "state, new, move, params", "state, new, h, params"
_INEXACT = "of the terms that quadrature does not integrate exactly."


def of_potential(
    loops: Callable[[], Loops], V: Potential, rates: Pattern, wide: bool
) -> Iterator[str]:
    """With a `wide` part, each function ends by calling its kin in `runtime/long_sums.py`."""
    long_gradient = "add_long_gradient(state, 1.0, params, out)"
    yield loops().summer(f"energy({_AT})", "V.", values(V.families), f"long_energy({_AT})" * wide)
    yield loops().adder(
        f"add_exact_gradient({_AT}, out)",
        "grad V, without what add_sampled_gradient gives.",
        gradients(V.exact),
        long_gradient * (wide and not V.wide_sampled),
    )
    yield loops().adder(
        f"add_sampled_gradient({_AT}, out)",
        f"For collocation, the gradient {_INEXACT}",
        gradients(V.sampled),
        long_gradient * V.wide_sampled,
    )
    yield loops().adder(
        f"add_gradient_size({_AT}, out)",
        "The rounding error of grad V, over eps.",
        V.gradient_size(),
        f"add_long_gradient_size({_AT}, out)" * wide,
    )
    yield loops().summer(
        f"add_step_gradient({_ENDS}, out)",
        "The discrete gradient. Returns what it lacks of the change of V.",
        V.step_gradient(),
        "add_long_step_gradient(state, move, params, out)" * wide,
    )
    yield loops().adder(
        f"add_gradient_rates({_ENDS}, out)",
        "The nonzero derivatives of the step's gradient, row by row.",
        placed(V.rates, rates),
        "add_long_rates(state, new, params, out)" * wide,
    )


def sampled_change(loops: Loops, V: Potential) -> str:
    wide = "long_change(state, move, params)" * V.wide_sampled
    return loops.summer(
        f"sampled_change({_ENDS})", f"The change {_INEXACT}", V.sampled_change(), wide
    )


def of_flow(loops: Callable[[], Loops], flow: Flow, L: Pattern, factors: Pattern) -> Iterator[str]:
    functions = {
        f"add_flow({_STEP}, vector, out)": ("L_tilde times a vector.", flow.flow()),
        f"add_flow_size({_STEP}, vector, out)": (
            "As add_flow, with the size of each entry's terms.",
            flow.flow_size(),
        ),
        f"add_flow_entries({_STEP}, out)": ("The entries of L_tilde.", flow.flow_entries(L)),
        "add_forcing(t, state, new, params, out)": ("The forcing.", flow.forcing()),
        "add_forcing_size(t, state, new, params, out)": (
            "Its rounding error, over eps.",
            flow.forcing_size(),
        ),
        f"add_flow_rates(t, {_STEP}, vector, out)": (
            "The derivatives in the new state of L_tilde times a vector, and of the forcing.",
            placed(flow.rates(), factors),
        ),
    }
    return (loops().adder(signature, *rest) for signature, rest in functions.items())


def of_long_sums(
    loops: Callable[[], Loops], chained: Chained, rates: Pattern, n: int
) -> Iterator[str]:
    weighted = f"{_AT}, vector, out"
    functions = {
        f"add_inner_terms({_AT}, out)": ("The terms of the long sums.", chained.inner_terms()),
        f"add_inner_sizes({_AT}, out)": ("Each sum's error, over eps.", chained.inner_sizes()),
        f"add_inner_gradient({weighted})": (
            "The sums' weighted gradient.",
            chained.inner_gradient(),
        ),
        f"add_inner_gradient_size({weighted})": (
            "Its rounding error, over eps.",
            chained.inner_gradient(sizes=True),
        ),
        f"add_inner_rates({_AT}, out)": ("Each sum's gradient.", chained.inner_rates()),
        f"add_outer_gradient({_AT}, out)": ("V's gradient in the sums.", gradients(chained.outer)),
        f"add_outer_gradient_size({weighted})": (
            "Its rounding error, from that of the sums.",
            chained.outer_gradient_size(),
        ),
        f"add_outer_rates({_AT}, out)": ("V's Hessian in the sums.", chained.outer_rates()),
        f"add_chained_rates({weighted})": (
            "The derivatives of the step's gradient, from the chain rule's factors.",
            placed(chained.rates, rates),
        ),
    }
    purpose = "The part of V that is a function of the long sums, which are passed as `state`."
    yield loops().summer(f"outer_energy({_AT})", purpose, values(chained.outer))
    yield from (loops().adder(signature, *rest) for signature, rest in functions.items())
    yield inner_slopes(loops(), chained, n)
    yield outer_slope(loops(), chained, n)
