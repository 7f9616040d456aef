"""A scheme with all that is known about it: what code and reports are made from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from dgsym.graph.nodes import Node
from dgsym.graph.walk import degree_in, written_size
from dgsym.schemes.accuracy import Accuracy
from dgsym.schemes.collocation import Collocation
from dgsym.schemes.plan import Plan, closed_form, plan
from dgsym.schemes.scheme import Scheme
from dgsym.system.verify.sign import Guarantee, guarantee


@dataclass(frozen=True, eq=False)
class Derivation:
    """Of a step that is one set of equations. Another kind of step overrides what differs."""

    scheme: Scheme
    guarantee: Guarantee
    # The parameters and the states by which runs are differentiated.
    sensitivities: tuple[sp.Expr, ...] = ()

    @staticmethod
    def guarantee_of(scheme: Scheme) -> Guarantee:
        return guarantee(scheme.system)

    def check_limits(self) -> None:
        """Refuses now what would be found too large when it is compiled."""

    @property
    def arguments(self) -> dict[str, Any]:
        """Those of `derive` that choose this method again."""
        options = self.scheme.options
        if options.order:
            return {"order": options.order, "stiff": options.stiff}
        return {"gradient": options.gradient, "L_tilde": options.L_tilde}

    @cached_property
    def plan(self) -> Plan:
        return plan(self.scheme)

    def explicit_map(self, longest: int) -> list[Node] | None:
        """z in terms of y and h, for an explicit step. None if it cannot be written so briefly."""
        z = None if self.plan.strategy == "sparse" else closed_form(self.scheme)
        return z if z and written_size(z) <= longest else None

    @cached_property
    def accuracy(self) -> Accuracy:
        return Accuracy(self.scheme)

    @cached_property
    def collocation(self) -> Collocation:
        assert self.scheme.family
        return Collocation(self.scheme, self.scheme.family)

    @property
    def is_linear_V(self) -> bool:
        return degree_in(self.scheme.system.y)(self.scheme.system.V) <= 1

    @property
    def conservative(self) -> bool:
        """Whether the steps conserve V. Damping can take from any V but a linear one."""
        family = self.scheme.family
        return self.guarantee.conservative and (not (family and family.damped) or self.is_linear_V)
