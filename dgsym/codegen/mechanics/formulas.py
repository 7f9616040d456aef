"""Prints lists of formulas, and the V of a system that is too small or too tangled for loops."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from dgsym.calculus.differences import divided_difference
from dgsym.calculus.gradients import change, move, new
from dgsym.codegen.layout import Layout
from dgsym.codegen.looped.formulas import Formulas
from dgsym.codegen.looped.loops import Loops
from dgsym.codegen.printer import Printer
from dgsym.graph.derivatives import magnitude
from dgsym.graph.nodes import ONE, ZERO, Kind, Node, add, dot, mean, var
from dgsym.graph.reverse import reverse_gradient
from dgsym.graph.walk import size, substitution, variables
from dgsym.schemes.derivation import Derivation

AT, ENDS = "run, t, state", "run, t, state, new, move"
# Operations of a gradient. A longer one is slow to compile, and perturbing the states shows enough.
_LARGEST_SIZED = 300
_LARGEST_AVERAGED = 2000  # operations of V times states; past it, AVF's formulas are too long


def change_along(expr: Node) -> Node:
    """Its change over the move, with all states moved at once: a few times its own size."""
    states, fraction = variables([expr], Kind.STATE), var(Kind.STATE, -1)
    if len(states) < 2:
        return change(expr, states)
    path = substitution({y: y + fraction * move(y) for y in states})(expr)
    return substitution({fraction: ZERO})(divided_difference(path, fraction, ONE, ONE, {}))


@dataclass(frozen=True)
class Lists:
    """With `loops`, formulas of one shape share a loop."""

    printer: Printer
    loops: Callable[[], Loops] | None

    def function(
        self,
        signature: str,
        purpose: str,
        formulas: Sequence[Node],
        rule: Callable[[Node], Node] = lambda formula: formula,
    ) -> Layout:
        """It puts `rule` of each into an `out` of zeros. Nothing is printed if all are zero."""
        values = {k: rule(formula) for k, formula in enumerate(formulas) if formula is not ZERO}
        if not values:
            return Layout()
        if self.loops:
            looped = Formulas({(0, k): value for k, value in values.items()})
            text = looped.function(self.loops(), signature, purpose)
            return Layout(functions=[text])
        body = self.printer.body()
        body.assign({f"out[{k}]": value for k, value in values.items()}, "+=")
        return Layout(functions=[body.function(signature, purpose)])


def is_averaged(derivation: Derivation) -> bool:
    """Whether `discrete_gradient` is the scheme's, and not Gonzalez's."""
    system = derivation.scheme.system
    return size([system.V]) * system.n <= _LARGEST_AVERAGED


def written_potential(derivation: Derivation, printer: Printer) -> Iterator[str]:
    """The functions that `looped/functions.py` prints, written out."""
    scheme, system, lists = derivation.scheme, derivation.scheme.system, Lists(printer, None)
    is_sampled = derivation.collocation.is_sampled
    sampled = add(term for term in scheme.terms if is_sampled(term))
    exact = add(term for term in scheme.terms if not is_sampled(term))
    gradients = [reverse_gradient(part, system.y) for part in (exact, sampled)]
    whole = [a + b for a, b in zip(*gradients, strict=True)]
    yield printer.scalar(f"short_energy({AT})", "V.", system.V)
    purpose = "Its gradient, where it needs no correction."
    yield from lists.function(f"add_exact_gradient({AT}, out)", purpose, gradients[0]).functions
    purpose = "Its gradient, where collocation corrects it."
    yield from lists.function(f"add_sampled_gradient({AT}, out)", purpose, gradients[1]).functions
    if size(whole) <= _LARGEST_SIZED:
        signature, purpose = f"add_gradient_size({AT}, out)", "Its rounding, over eps."
        yield from lists.function(signature, purpose, whole, magnitude()).functions
    rise = add(change_along(term) for term in scheme.terms if is_sampled(term))
    yield printer.scalar(f"short_change({ENDS})", "The change of the corrected terms.", rise)

    if is_averaged(derivation):
        gradient, defect = scheme.discrete_gradient, ZERO
    else:
        gradient = [*map(substitution({y: mean(y, new(y)) for y in system.y}), whole)]
        defect = add(map(change_along, scheme.terms)) - dot(gradient, scheme.d)
    body = printer.body()
    body.assign({f"out[{i}]": entry for i, entry in enumerate(gradient)}, "+=", later=[defect])
    body.returns(defect)
    purpose = "The discrete gradient. Returns what Gonzalez's lacks of the change of V."
    yield body.function(f"add_step_gradient({ENDS}, out)", purpose)
