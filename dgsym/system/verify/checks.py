"""The identities that a system must satisfy."""

from __future__ import annotations

from itertools import product

from dgsym.errors import DerivationError, brief
from dgsym.graph.nodes import FALSE, MINUS_ONE, TRUE, ZERO, Kind, Node, dot, var
from dgsym.graph.precise import is_real, number
from dgsym.graph.walk import postorder, substitution, variables
from dgsym.system.record import System, times
from dgsym.system.verify.positivity import deciding_part
from dgsym.system.verify.sign import dissipative_part, semidefinite_where

_MOST_TESTS = 8  # in one condition; each doubles its branches


def check_time_is_named(system: System) -> None:
    """A t with no value, in the forcing or in an event alone, is surely meant as the time."""
    symbols = system.symbols
    if symbols.time is not None:
        return
    in_events = [v for event in system.events for v in (event.expression, *event.reset.values())]
    in_system = variables([system.V, *system.L.values()]) if in_events else []
    for param in symbols.params:
        is_unset_t = param.is_Symbol and param.name == "t" and param not in system.defaults
        if not is_unset_t:
            continue
        node = symbols.nodes[param]
        in_forcing = node in variables(list(system.forcing.values()))
        if in_forcing or (node in variables(in_events) and node not in in_system):
            raise DerivationError(
                f"{'forcing' if in_forcing else 'An event'} depends on t, but time is not given, "
                "so t would be a constant parameter. Pass time=t; or, if t is a constant, give it "
                "a default in params."
            )


def check_events_vary(system: System) -> None:
    for k, event in enumerate(system.events):
        if not event.expression.has(Kind.STATE, Kind.TIME):
            shown = system.symbols.show(event.expression)
            raise DerivationError(
                f"events[{k}], {shown}, is constant during a run, so it never crosses zero. "
                "Write it in the states, the inputs or the symbol given as time=."
            )


def check_found_matrix(system: System) -> None:
    """Any push can be hidden in an L that depends on time, but not in one of a settled sign."""
    if not any(entry.has(Kind.TIME) for entry in system.L.values()):
        return
    zero = system.zero_test()
    dissipation = dissipative_part(system.L, zero)
    if system.L_origin == "general" and dissipation:  # its symmetric part has the sign of V'
        conditions = [deciding_part(-dot(system.gradient, system.unforced_f))]
    else:
        found = semidefinite_where(dissipation, system.n, zero)
        conditions = [MINUS_ONE] if found is None else list(found)
    conditions = [branch for c in conditions for branch in _between_switches(c)]
    if any(c is MINUS_ONE or c.has(Kind.TIME, Kind.STATE) for c in conditions):
        raise DerivationError(
            "f depends on time or an input in a way that no L of a settled sign accounts for. "
            "Pass that part as forcing=; or pass L, if it is L that varies."
        )


def _between_switches(condition: Node) -> list[Node]:
    """For each outcome of its tests in time, if they are few."""
    tests = [n for n in postorder([condition]) if n.op == "compare" and not n.has(Kind.STATE)]
    if not 0 < len(tests) <= _MOST_TESTS:
        return [condition]
    outcomes = product((TRUE, FALSE), repeat=len(tests))
    branches = {substitution(dict(zip(tests, each, strict=True)))(condition) for each in outcomes}
    return [*map(deciding_part, branches)]


def check_right_hand_side(system: System, f: list[Node], states_were_guessed: bool) -> None:
    """`f`, the typed right-hand side less the forcing, must be L grad V."""
    zero, show, states = system.zero_test(), system.symbols.show, system.symbols.states
    for i, (typed, flow) in enumerate(zip(f, times(system.L, system.gradient), strict=True)):
        if zero.vanishes(typed - flow, domain=system.V):
            continue
        target = "L grad V + forcing" if system.forcing else "L grad V"
        guess = f", with the states taken as {brief(list(states))}" if states_were_guessed else ""
        if _varies_in_time(system, typed - flow):
            fix = "Keep the terms that depend on time in f, and also pass them as forcing=[...]."
        elif states_were_guessed:
            fix = "Correct f, V or L, or pass states=[...]."
        elif system.n > 1:
            fix = f"Correct f, V or L, or the order of states={brief(list(states))} to match f."
        else:
            fix = "Correct f, V or L."
        raise DerivationError(
            f"f is not {target}{guess}: component f[{i}], the rate of {states[i]}, differs by "
            f"{show(typed - flow)}. (L grad V)[{i}] is {show(flow)}. {fix}"
        )


def _varies_in_time(system: System, node: Node) -> bool:
    """Whether time or an input is left in it, and does not merely cancel."""
    moved = substitution({v: v + 1 for v in variables([node], Kind.TIME)})
    return not system.zero_test().vanishes(node - moved(node), domain=system.V)


def check_consistent(system: System) -> None:
    """The user's L_tilde must be L at z = y and h = 0."""
    custom, zero = system.custom_L_tilde or {}, system.zero_test()
    same = {var(Kind.NEW, i): y for i, y in enumerate(system.y)}
    at_rest = substitution(same | {var(Kind.STEP): ZERO})
    for i, j in sorted({*custom, *system.L}):
        entry, wanted = custom.get((i, j), ZERO), system.L.get((i, j), ZERO)
        if any(is_real(point(at_rest(entry))) for point in zero.points):
            agrees = zero.vanishes(at_rest(entry) - wanted)
        else:
            agrees = _tends(system, entry, wanted)
        if not agrees:
            show = system.symbols.show
            raise DerivationError(
                f"L_tilde must equal L at z = y and h = 0, but L_tilde[{i}, {j}] = {show(entry)} "
                f"is then {show(at_rest(entry))}, and L[{i}, {j}] is {show(wanted)}."
            )


def _tends(system: System, entry: Node, wanted: Node) -> bool:
    """For an entry that is 0/0 at z = y: whether it is close to `wanted` next to it."""
    point, gap = system.zero_test().points[0], number(10) ** -25
    nearby = {var(Kind.NEW, i): point(y) + gap * (i + 1) for i, y in enumerate(system.y)}
    error = abs(point.moved(nearby | {var(Kind.STEP): gap})(entry) - point(wanted))
    return bool(error <= max(1e-18, system.tolerance) * (abs(point(wanted)) or 1))
