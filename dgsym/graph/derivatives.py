"""Forward differentiation, and the size of a formula's rounding error."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from dgsym.errors import DerivationError
from dgsym.graph.functions import absolute, entropy, entropy1p
from dgsym.graph.nodes import HALF, ONE, ZERO, Kind, Node, add, all_of, compare, var, where
from dgsym.graph.walk import Fold, instantiate, postorder, variables

# Sparse: for each direction that a node depends on, the derivative in it.
Tangents = dict[int, Node]

# Below this relative change of F', a second divided difference is taken from F''.
_CANCELLATION = 1e-5


def differentiation(directions: Mapping[Node, Tangents]) -> Fold[Tangents]:
    """The function that gives a node's derivatives, from those of some variables."""
    return Fold(chain_rule, directions)


def gradient_in(unknowns: Iterable[Node]) -> Fold[Tangents]:
    """The function that gives a node's nonzero derivatives, by position in `unknowns`."""
    return differentiation({unknown: {i: ONE} for i, unknown in enumerate(unknowns)})


def exact_gradient(node: Node, unknowns: Sequence[Node]) -> list[Node]:
    nonzero = gradient_in(unknowns)(node)
    return [nonzero.get(i, ZERO) for i in range(len(unknowns))]


def derivative(node: Node, unknown: Node) -> Node:
    return gradient_in([unknown])(node).get(0, ZERO)


def chain_rule(node: Node, tangents: list[Tangents]) -> Tangents:
    if node.op in ("compare", "and", "or", "not") or not any(tangents):
        return {}
    if node.op == "where":
        test, (_, then, otherwise) = node.args[0], tangents
        return {i: where(test, then.get(i, ZERO), otherwise.get(i, ZERO)) for i in then | otherwise}
    if node.op == "div":
        top, bottom = tangents
        rises = {i: top.get(i, ZERO) - node * bottom.get(i, ZERO) for i in top | bottom}
        return {i: rise / node.args[1] for i, rise in rises.items()}
    parts = defaultdict(list)
    for position, tangent in enumerate(tangents):
        if tangent:
            outer = partial(node, position)
            for i, value in tangent.items():
                parts[i].append(outer * value)
    return {i: total for i, terms in parts.items() if (total := add(terms)) is not ZERO}


def partial(node: Node, position: int) -> Node:
    """The derivative of `node` in one of its arguments."""
    match node.op:
        case "add":
            return ONE
        case "mul":
            return node.args[1 - position]
        case "power":
            return node.data * node.args[0] ** (node.data - 1)
        case "slope":
            return _slope_partial(node, position)
        case "call" if node.data.partials:
            return node.data.partials(*node.args)[position]
    return node.data.one_partial(node.args, position)


def _has_partial(node: Node, position: int) -> bool:
    try:
        if node.op == "call" and node.data.one_partial:
            partial(node, position)
    except DerivationError:
        return False
    return True


def undifferentiable(root: Node) -> set[Node]:
    """The variables in arguments that have no derivative, such as a Bessel function's order."""
    calls = (node for node in postorder([root]) if node.op == "call")
    places = ((node, k) for node in calls for k, arg in enumerate(node.args) if arg.kinds)
    return set(variables(node.args[k] for node, k in places if not _has_partial(node, k)))


def _slope_partial(node: Node, position: int) -> Node:
    """A second divided difference, to the eight digits or so that Newton's method needs."""
    start, end, move, *others = node.args
    if position == 2:
        return ZERO  # the move only repeats what the two ends say
    first = derivative(node.data, var(Kind.SLOT, max(0, position - 2)))
    at_start, at_end = instantiate(first, [start, *others]), instantiate(first, [end, *others])
    if position > 2:
        changes, weight, fraction = [at_end - at_start], ONE, HALF
    elif position == 1:
        changes, weight, fraction = [at_end - node, node - at_start], HALF, ONE * 2 / 3
    else:
        changes, weight, fraction = [node - at_start, at_end - node], HALF, ONE / 3
    second = derivative(first, var(Kind.SLOT))
    curvature = weight * instantiate(second, [start + fraction * move, *others])
    cancels = all_of(compare(absolute(c), "<=", _CANCELLATION * absolute(at_end)) for c in changes)
    if any(part.op == "where" for part in postorder([node.data])):
        cancels = compare(move, "==", ZERO)  # across a break, F'' tells nothing
    return where(compare(move, "==", ZERO), curvature, where(cancels, curvature, changes[0] / move))


def _is_exact(node: Node) -> bool:
    is_fixed = node.op == "var" and node.has(Kind.PARAMETER, Kind.NUMBER, Kind.STEP)
    return is_fixed or node.op == "const"


def _magnitude_rule(node: Node, sizes: list[Node]) -> Node:
    if node.op in ("compare", "and", "or", "not", "truth"):
        return node
    if node.op in ("const", "var", "slope"):
        return absolute(node)
    if node.op == "add":
        return add(sizes)
    if node.op == "where":
        return where(*sizes)
    if node.op == "div":
        return (sizes[0] + absolute(node) * sizes[1]) / absolute(node.args[1])
    rounded = Kind.STATE, Kind.NEW, Kind.MOVE, Kind.VECTOR, Kind.TIME
    if node.op == "mul" and not node.args[0].has(*rounded):
        return sizes[0] * sizes[1]
    inexact = [i for i, arg in enumerate(node.args) if not _is_exact(arg) and _has_partial(node, i)]
    carried = [absolute(partial(node, i)) * sizes[i] for i in inexact]
    if node.data in (entropy, entropy1p):  # whose slope is infinite where its error is least
        u = node.args[0] + (ONE if node.data is entropy1p else ZERO)
        return where(compare(u, "==", ZERO), sizes[0], add([*carried, absolute(node)]))
    return add([*carried, absolute(node)] if node.op == "call" else carried)


def magnitude() -> Fold[Node]:
    """The function that gives m(node): evaluating the node errs by about eps times m."""
    return Fold(_magnitude_rule)
