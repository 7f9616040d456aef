"""Finds L from f and V: constant or of low degree if the sign allows, else by a general formula."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from dataclasses import replace

import sympy as sp

from dgsym.errors import DerivationError
from dgsym.graph import functions as fn
from dgsym.graph.derivatives import derivative, magnitude
from dgsym.graph.nodes import (
    MINUS_ONE,
    ONE,
    UNDERFLOW,
    ZERO,
    Kind,
    Node,
    compare,
    const,
    dot,
    var,
    where,
)
from dgsym.graph.polynomials import factored
from dgsym.graph.precise import Point, ZeroTest, is_real, number
from dgsym.graph.walk import postorder, size, substitution
from dgsym.system.infer.combinations import Coefficients, TooMuchWork
from dgsym.system.infer.constant_matrix import constant_matrices
from dgsym.system.infer.expansion import Expansion
from dgsym.system.infer.polynomial_matrix import polynomial_matrices
from dgsym.system.infer.reactions import logarithmic_mean_matrix
from dgsym.system.infer.stand_ins import StandIns
from dgsym.system.record import Entries, System, times
from dgsym.system.rewrite.near_roots import as_typed
from dgsym.system.rewrite.removable import without_removable_singularities
from dgsym.system.verify.positivity import deciding_part
from dgsym.system.verify.sign import (
    dissipative_part,
    is_semidefinite,
    semidefinite_where,
    zero_test_in_units,
)

_MOST_STATES = 32
# What a search by monomials may use: enough for 50 dense states, or a sparse system of any size.
_OPERATIONS, _OPERATIONS_PER_NODE = 400_000, 30
_ROUNDING = 1e-15


def with_matrix_found(system: System, f: list[Node]) -> System:
    f = _without_cancelled_time(system, f)
    L = simple_matrix(system, f)
    if L is not None:
        return replace(system, L=L, L_origin="found")
    if system.n > _MOST_STATES:
        raise DerivationError(
            "No constant or diagonal L of the right sign was found to fit f and V, and other forms "
            f"are tried only up to {_MOST_STATES} states. Pass L."
        )
    return replace(system, L=_general_matrix(system, f), L_origin="general")


def _without_cancelled_time(system: System, f: list[Node]) -> list[Node]:
    """f less a forcing that was typed in floats keeps terms in time that are only rounding."""
    timed, f = [i for i, entry in enumerate(f) if entry.has(Kind.TIME)], list(f)
    entries = StandIns(system, [f[i] for i in timed]).f
    expand = _expansion(entries, system.tolerance, Kind.TIME)
    with suppress(TooMuchWork):
        for i, vector in zip(timed, expand.in_common_monomials(entries), strict=True):
            if not any(vector):  # no monomial but the empty one
                f[i] = expand.numbers.folded(vector.get((), ZERO))
    return f


def _expansion(nodes: list[Node], tolerance: float, *kinds: Kind) -> Expansion:
    allowance = _OPERATIONS + _OPERATIONS_PER_NODE * size(nodes)
    return Expansion(Coefficients(tolerance, allowance), *kinds)


def simple_matrix(system: System, f: list[Node]) -> Entries | None:
    if (V := as_typed([system.V])[0]) is not system.V:
        system = replace(system, V=V)
    smooth, zero = StandIns(system, f), zero_test_in_units(system, f)
    plain = zero if smooth.f == f else zero_test_in_units(smooth.system, smooth.f)

    def fits(L: Entries) -> bool:
        errors = (a - b for a, b in zip(smooth.f, times(L, smooth.system.gradient), strict=True))
        return all(plain.vanishes(error, smooth.system.V) for error in errors)

    fitting = map(smooth.restored, filter(fits, _candidates(smooth.system, smooth.f, fits)))
    return next((L for L in fitting if _sign_fits(system, f, L, zero)), None)


def _general_matrix(system: System, f: list[Node]) -> Entries:
    """(f g^T - g f^T + (f.g) I) / g.g with g = grad V, whose symmetric part has the sign of V'."""
    g, n = system.gradient, system.n
    rate = ZERO if zero_test_in_units(system, f).vanishes_on_every_branch(dot(f, g)) else dot(f, g)
    # Where f is zero to rounding any L will do, so there g.g is kept from vanishing.
    speed, sizes = dot(f, f), list(map(magnitude(), f))
    at_rest = compare(speed, "<=", fn.sqrt(UNDERFLOW) + _ROUNDING**2 * dot(sizes, sizes))
    inverse = 1 / (dot(g, g) + where(at_rest, UNDERFLOW, ZERO))
    scale = where(compare(speed, "==", ZERO), ZERO, inverse)
    L = {(i, i): rate * scale for i in range(n)}
    for i in range(n):
        for j in range(i):
            L[i, j] = (f[i] * g[j] - g[i] * f[j]) * scale
            L[j, i] = -L[i, j]
    return {place: L[place] for place in sorted(L) if L[place] is not ZERO}


def _sign_fits(system: System, f: list[Node], L: Entries, zero: ZeroTest) -> bool:
    """Semidefinite at every sample if V falls at all of them, and otherwise at some."""
    if not (dissipation := dissipative_part(L, zero)):
        return True
    rate = dot(f, system.gradient)
    params = {
        var(Kind.PARAMETER, k): number(system.defaults.get(param, Point()(var(Kind.PARAMETER, k))))
        for k, param in enumerate(system.symbols.params)
    }
    generic, zero = zero, copy(zero)
    zero.points = [point.moved(params) for point in zero.points]
    needed = rate, *dissipation.values()
    points = [p for p in zero.points if all(is_real(p(node)) for node in needed)]
    fits = [
        is_semidefinite({k: float(p(v)) for k, v in dissipation.items() if p(v)}, system.tolerance)
        for p in points
    ]
    if all(fits):
        return True
    rises = [p(rate).real > 0 for p in zero.witnesses(rate)]
    if any(fits) or not (rises and all(rises)):
        return any(rises) and any(fits)
    # V rises everywhere. Such an L is of use if other parameters mend it, or to show the slip.
    gain = {place: -entry for place, entry in dissipation.items()}
    hopeless = MINUS_ONE in (semidefinite_where(dissipation, system.n, generic) or ())
    return not hopeless or semidefinite_where(gain, system.n, generic) == ()


def _candidates(
    system: System, f: list[Node], fits: Callable[[Entries], bool]
) -> Iterator[Entries]:
    """Matrices that may fit, the simplest first."""
    n, pairings = system.n, _pairings(system.n)
    canonical = [
        {(i, j): upper if i < j else -upper for i, j in enumerate(partners)}
        for partners in pairings[1:]
        for upper in (ONE, MINUS_ONE)
    ]
    yield from canonical
    yield {(i, i): MINUS_ONE for i in range(n)}
    yield from _by_monomials(system, f)
    uniform = _one_spelling([*f, *system.gradient])
    f, g = uniform[:n], uniform[n:]
    for kinds in _kinds_in_monomials(uniform) if n <= _MOST_STATES else ():
        with suppress(TooMuchWork):
            expand = _expansion(uniform, system.tolerance, *kinds)
            yield from polynomial_matrices(f, g, system.y, expand)
    # These come after the algebra, as they may hold numbers such as sin(2/101).
    for L in filter(fits, _paired_quotients(f, g, system.y, pairings)):
        yield {place: factored(entry) for place, entry in L.items()}
    for skew in [{}, *canonical]:
        yield from _with_friction(skew, f, g)
    for skew in canonical:
        yield from _with_linear_friction(skew, f, g, system.y)


def _kinds_in_monomials(nodes: list[Node]) -> list[tuple[Kind, ...]]:
    """First for an L that is free of time, and then for one that is not."""
    timed = any(node.has(Kind.TIME) for node in nodes)
    return [(Kind.STATE, Kind.TIME), (Kind.STATE,)] if timed else [(Kind.STATE,)]


def _by_monomials(system: System, f: list[Node]) -> Iterator[Entries]:
    """Matrices that are free of the states; then that of a reaction network."""
    nodes, n = [*f, *system.gradient], system.n
    for k, kinds in enumerate(_kinds_in_monomials(nodes)):
        with suppress(TooMuchWork):
            expand = _expansion(nodes, system.tolerance, *kinds)
            vectors = expand.in_common_monomials(nodes, thorough=k == 0 and n <= _MOST_STATES)
            yield from constant_matrices(vectors[:n], vectors[n:], expand.numbers)
    with suppress(TooMuchWork):
        L = logarithmic_mean_matrix(system, f, _expansion(f, system.tolerance, Kind.STATE))
        yield from [L] if L else []


def _pairings(n: int) -> list[list[int]]:
    """For each row a column: the diagonal, then (q1, q2, p1, p2) and (q1, p1, q2, p2)."""
    halves, neighbours = [(i + n // 2) % n for i in range(n)], [i ^ 1 for i in range(n)]
    return [list(range(n)), *([] if n % 2 else [halves] if n == 2 else [halves, neighbours])]


def _paired_quotients(
    f: list[Node], g: list[Node], y: list[Node], pairings: list[list[int]]
) -> Iterator[Entries]:
    """One entry f_i/g_j per row. If it is the same at all states, any state will do for it."""
    anywhere = substitution({v: const(sp.Rational(i * i % 97 + 2, 101)) for i, v in enumerate(y)})
    for partners in pairings:
        L = {(i, j): anywhere(f[i]) / anywhere(g[j]) for i, j in enumerate(partners)}
        if all(v.op == "const" or (v.kinds and is_real(Point()(v))) for v in L.values()):
            yield {place: entry for place, entry in L.items() if entry is not ZERO}


def _one_spelling(nodes: list[Node]) -> list[Node]:
    """Differentiation gives sinh/cosh or sech where f may have tanh, which algebra cannot match."""
    calls = [node for node in postorder(nodes) if node.op == "call"]
    spellings: dict[Node, Node] = {}
    for u in {call.args[0] for call in calls if call.data is fn.tanh}:
        spellings |= {fn.sinh(u): fn.tanh(u) * fn.cosh(u), fn.sech(u): 1 / fn.cosh(u)}
    for u in {call.args[0] for call in calls if call.data is fn.tan}:
        spellings[fn.tan(u)] = fn.sin(u) / fn.cos(u)
    return list(map(substitution(spellings), nodes))


def _with_friction(skew: Entries, f: list[Node], g: list[Node]) -> Iterator[Entries]:
    """`skew` plus the diagonal that makes up the rest of f, if that diagonal has no pole."""
    L = dict(skew)
    for i, flow in enumerate(times(skew, g)):
        if (rest := factored(f[i] - flow)) is ZERO:
            continue
        if g[i] is ZERO:
            return
        L |= without_removable_singularities({(i, i): factored(rest / g[i])})
        divisors = (node.args[1] for node in postorder([L[i, i]]) if node.op == "div")
        if any(v.has(Kind.STATE) and deciding_part(v) not in (ONE, MINUS_ONE) for v in divisors):
            return
    yield dict(sorted(L.items()))


def _with_linear_friction(
    skew: Entries, f: list[Node], g: list[Node], y: list[Node]
) -> Iterator[Entries]:
    """From each row's slope in its own state. A kink that f spells unlike V drops out of that."""
    L = dict(skew)
    for i, flow in enumerate(times(skew, g)):
        if (slope := derivative(f[i] - flow, y[i])) is not ZERO:
            if (curvature := derivative(g[i], y[i])) is ZERO:
                return
            L[i, i] = factored(slope / curvature)
    if not any(entry.has(Kind.STATE) for entry in L.values()):
        yield dict(sorted(L.items()))
