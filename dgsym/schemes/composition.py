"""A splitting as a method: its substeps there and back, composed with weights for a higher order.

The weights are those of the manual of GeometricIntegrators.jl, docs/src/integrators/splitting.md,
which cites Hairer, Lubich and Wanner, Geometric Numerical Integration, section V.3.2. The five of
order 4 are Suzuki's, and the nine of order 6 are Kahan and Li's.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from numbers import Integral
from typing import Any

import sympy as sp

from dgsym.errors import DerivationError, brief
from dgsym.graph.nodes import HALF, Node, const
from dgsym.graph.walk import substitution, written_size
from dgsym.schemes.derivation import Derivation
from dgsym.schemes.options import Options
from dgsym.schemes.plan import Plan, closed_form
from dgsym.schemes.scheme import H, Scheme, T
from dgsym.schemes.splitting import Splitting
from dgsym.system.verify.parts import split_guarantee
from dgsym.system.verify.sign import Guarantee

_SUZUKI = 1 / (4 - 4 ** (1 / 3))
_KAHAN_LI = (
    0.39216144400731413927925056,
    0.33259913678935943859974864,
    -0.70624617255763935980996482,
    0.08221359629355080023149045,
)

# By order. Every partial sum lies in [0, 1], so no substep sees a time outside its step.
WEIGHTS: dict[int, tuple[float, ...]] = {
    2: (1.0,),
    4: (_SUZUKI, _SUZUKI, 1 - 4 * _SUZUKI, _SUZUKI, _SUZUKI),
    6: (*_KAHAN_LI, 0.79854399093482996339895035, *reversed(_KAHAN_LI)),
}


def sweep_weights(order: int) -> list[float]:
    """The step of order 2 is a sweep over the substeps and a sweep back, each for half of it."""
    return [0.5 * weight for weight in WEIGHTS[order] for _ in range(2)]


def splitting_options(given: Mapping[str, Any], has_mass_matrix: bool) -> Options:
    parts, order = given["splitting"], given.get("order", 2)
    is_list = isinstance(parts, list | tuple) and parts
    if not (is_list or (isinstance(parts, str) and parts == "blocks")):
        raise DerivationError(
            f"splitting is {brief(repr(parts))}. Use a list of parts that add up to L, or "
            "'blocks' for its diagonal blocks."
        )
    others = ["constraints, a Lagrangian or an inverse"] * has_mass_matrix
    others += [k + "=True" * (k == "stiff") for k in given if k not in ("splitting", "order")]
    if others:
        raise DerivationError(
            f"splitting cannot be combined with {others[0]}. Leave out one of them."
        )
    if not (isinstance(order, Integral) and order in WEIGHTS):
        raise DerivationError(
            f"order is {brief(repr(order))}, with splitting. Use one of "
            f"{', '.join(map(str, WEIGHTS))}, or leave out splitting to get collocation."
        )
    return Options("symmetric-itoh-abe", "midpoint", int(order), coupled=False)


class Composition(Derivation):
    @staticmethod
    def guarantee_of(scheme: Scheme) -> Guarantee:
        return split_guarantee(scheme.system, scheme.options.order or 2)

    def check_limits(self) -> None:
        _ = self.splitting

    @cached_property
    def splitting(self) -> Splitting:
        return Splitting(self.scheme)

    @property
    def arguments(self) -> dict[str, Any]:
        n, typed = self.scheme.system.n, self.scheme.system.typed
        parts = [sp.ImmutableSparseMatrix(n, n, part) for part in typed.parts]
        return {"order": self.scheme.options.order, "splitting": parts or "blocks"}

    @cached_property
    def plan(self) -> Plan:
        plans = [family.plan for family in self.splitting.families]
        return Plan("substeps", all(p.explicit for p in plans), all(p.one_root for p in plans))

    def explicit_map(self, longest: int) -> list[Node] | None:
        system, maps, start = self.scheme.system, {}, T
        if self.scheme.looped or system.symbols.inputs:
            return None
        for family in self.splitting.families:
            actual = substitution(family.variables(0))
            maps[family.numbers[0]] = [*map(actual, closed_form(family.scheme))]
        z = dict(zip(system.y, system.y, strict=True))
        for sweep, weight in enumerate(sweep_weights(self.accuracy.order)):
            size = (HALF if weight == 0.5 else const(weight)) * H
            for k in sorted(maps, reverse=bool(sweep % 2)):
                here = substitution(z | {H: size, T: start})
                moved = zip(self.splitting.substeps[k].states, maps[k], strict=True)
                z |= {system.y[i]: here(value) for i, value in moved}
                if written_size(z.values()) > longest:
                    return None
            start += size
        return [*z.values()]
