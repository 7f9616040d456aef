"""What the parts of a splitting must satisfy, and what they promise together."""

from __future__ import annotations

from collections import defaultdict

from dgsym.errors import DerivationError
from dgsym.graph.nodes import MINUS_ONE, ZERO, Node, add
from dgsym.system.record import System
from dgsym.system.verify.sign import (
    Guarantee,
    dissipative_part,
    guarantee,
    semidefinite_where,
    zero_test_in_units,
)


def check_sum(system: System) -> None:
    entries, zero, show = defaultdict(list), zero_test_in_units(system), system.symbols.show
    for part in system.parts:
        for place, entry in part.items():
            entries[place].append(entry)
    for i, j in sorted({*entries, *system.L}):
        total, wanted = add(entries[i, j]), system.L.get((i, j), ZERO)
        if total is not wanted and not zero.vanishes_on_every_branch(total - wanted):
            raise DerivationError(
                f"The parts in splitting do not add up to L: at [{i}, {j}] their sum is "
                f"{show(total)}, and L has {show(wanted)}. Correct the parts, or pass L=None to "
                "take their sum."
            )


def split_guarantee(system: System, order: int) -> Guarantee:
    """What holds for every part. Each diagonal block of L has the sign that L has."""
    whole, zero = guarantee(system), zero_test_in_units(system)
    dissipations = {
        f"splitting[{k}]": dissipation
        for k, part in enumerate(system.parts)
        if (dissipation := dissipative_part(part, zero))
    }
    if order > 2 and (dissipations or not whole.conservative):
        raise DerivationError(
            f"With splitting, order={order} runs some substeps backwards in time, where friction "
            f"would raise V. So every part must be skew-symmetric, and {[*dissipations, 'L'][0]} "
            "is not. Use order=2, or leave out splitting to get collocation of this order."
        )
    if not system.parts or whole.indefinite:
        return whole
    conditions: dict[Node, None] | None = {}
    for name, dissipation in dissipations.items():
        found = semidefinite_where(dissipation, system.n, zero)
        if found is not None and MINUS_ONE in found:
            raise DerivationError(
                f"{name} has the wrong sign, so its substep could raise V. The symmetric part of "
                "each part must be negative semidefinite: divide L in another way."
            )
        conditions = (
            None if conditions is None or found is None else conditions | dict.fromkeys(found)
        )
    return Guarantee(not dissipations, None if conditions is None else tuple(conditions))
