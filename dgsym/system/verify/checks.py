"""The identities that a system must satisfy."""

from __future__ import annotations

from dgsym.errors import DerivationError, brief
from dgsym.graph.nodes import ZERO, Kind, Node, var
from dgsym.graph.precise import is_real, number
from dgsym.graph.walk import substitution, variables
from dgsym.system.record import System, times


def check_time_is_named(system: System) -> None:
    """A t in the forcing that would be a parameter with no value is surely meant as the time."""
    symbols = system.symbols
    if symbols.time is not None:
        return
    for param in symbols.params:
        is_unset_t = param.is_Symbol and param.name == "t" and param not in system.defaults
        if is_unset_t and symbols.nodes[param] in variables(list(system.forcing.values())):
            raise DerivationError(
                "forcing depends on t, but time is not given, so t would be a constant parameter. "
                "Pass time=t; or, if t is a constant, give it a default in params."
            )


def check_autonomous(system: System) -> None:
    time = system.symbols.time
    if system.V.has(Kind.TIME):
        raise DerivationError(
            f"V depends on the time {time}, so there is no guarantee to keep. Move what depends "
            "on time into forcing=."
        )
    for (i, j), entry in system.L.items():
        if entry.has(Kind.TIME):
            raise DerivationError(
                f"L[{i}, {j}] depends on the time {time}, and L may not depend on time. Take that "
                "term out of L, and put what it adds to L grad V in forcing=."
            )


def check_right_hand_side(system: System, f: list[Node], states_were_guessed: bool) -> None:
    """`f`, the typed right-hand side less the forcing, must be L grad V."""
    zero, show, states = system.zero_test(), system.symbols.show, system.symbols.states
    for i, (typed, product) in enumerate(zip(f, times(system.L, system.gradient), strict=True)):
        if zero.vanishes(typed - product, domain=system.V):
            continue
        target = "L grad V + forcing" if system.forcing else "L grad V"
        guess = f", with the states taken as {brief(list(states))}" if states_were_guessed else ""
        if (typed - product).has(Kind.TIME) and not system.forcing:
            fix = "Keep the terms that depend on time in f, and also pass them as forcing=[...]."
        elif states_were_guessed:
            fix = "Correct f, V or L, or pass states=[...]."
        elif system.n > 1:
            fix = f"Correct f, V or L, or the order of states={brief(list(states))} to match f."
        else:
            fix = "Correct f, V or L."
        raise DerivationError(
            f"f is not {target}{guess}: component f[{i}], the rate of {states[i]}, differs by "
            f"{show(typed - product)}. (L grad V)[{i}] is {show(product)}. {fix}"
        )


def check_consistent(system: System) -> None:
    """The user's L_tilde must be L at z = y and h = 0."""
    custom, zero = system.custom_L_tilde or {}, system.zero_test()
    at_rest = substitution(
        {var(Kind.NEW, i): y for i, y in enumerate(system.y)} | {var(Kind.STEP): ZERO}
    )
    for i, j in sorted({*custom, *system.L}):
        entry, wanted = custom.get((i, j), ZERO), system.L.get((i, j), ZERO)
        if entry.has(Kind.TIME):
            raise DerivationError(f"L_tilde[{i}, {j}] depends on time. Use y, z and h alone.")
        defined = any(is_real(point(at_rest(entry))) for point in zero.points)
        if not (
            zero.vanishes(at_rest(entry) - wanted) if defined else _tends(system, entry, wanted)
        ):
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
