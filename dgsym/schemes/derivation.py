"""A scheme with all that is known about it: what code and reports are made from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from dgsym.graph.walk import degree_in
from dgsym.schemes.accuracy import Accuracy
from dgsym.schemes.collocation import Collocation
from dgsym.schemes.plan import Plan, plan
from dgsym.schemes.scheme import Scheme
from dgsym.schemes.splitting import Splitting
from dgsym.system.verify.sign import Guarantee


@dataclass(frozen=True, eq=False)
class Derivation:
    scheme: Scheme
    guarantee: Guarantee
    # The parameters and the states by which runs are differentiated.
    sensitivities: tuple[sp.Expr, ...] = ()

    @cached_property
    def plan(self) -> Plan:
        return self.splitting.plan if self.scheme.options.splitting else plan(self.scheme)

    @cached_property
    def accuracy(self) -> Accuracy:
        return Accuracy(self.scheme)

    @cached_property
    def collocation(self) -> Collocation:
        assert self.scheme.family
        return Collocation(self.scheme, self.scheme.family)

    @cached_property
    def splitting(self) -> Splitting:
        return Splitting(self.scheme)

    @property
    def is_linear_V(self) -> bool:
        return degree_in(self.scheme.system.y)(self.scheme.system.V) <= 1

    @property
    def conservative(self) -> bool:
        """Whether the steps conserve V. Damping can take from any V but a linear one."""
        family = self.scheme.family
        return self.guarantee.conservative and (not (family and family.damped) or self.is_linear_V)
