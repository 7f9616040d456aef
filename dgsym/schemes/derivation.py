"""A scheme with all that is known about it: what code and reports are made from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from dgsym.schemes.accuracy import Accuracy
from dgsym.schemes.collocation import Collocation
from dgsym.schemes.plan import Plan, plan
from dgsym.schemes.scheme import Scheme
from dgsym.system.verify.sign import Guarantee


@dataclass(frozen=True, eq=False)
class Derivation:
    scheme: Scheme
    guarantee: Guarantee

    @cached_property
    def plan(self) -> Plan:
        return plan(self.scheme)

    @cached_property
    def accuracy(self) -> Accuracy:
        return Accuracy(self.scheme)

    @cached_property
    def collocation(self) -> Collocation:
        return Collocation(self.scheme)
