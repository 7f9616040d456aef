"""The kinds of method. Each states here what `derive`, the command and a `Method` ask of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from dgsym.codegen.render import StepLayout
from dgsym.codegen.splitting import splitting_layout
from dgsym.report.collocation import CollocationPage
from dgsym.report.one_stage import OneStagePage
from dgsym.report.splitting import SplittingPage
from dgsym.report.typeset import Page
from dgsym.schemes import options
from dgsym.schemes.composition import WEIGHTS, Composition, splitting_options
from dgsym.schemes.derivation import Derivation
from dgsym.schemes.options import Options


@dataclass(frozen=True)
class MethodKind:
    # The arguments of `derive` that it takes, and the one that selects it, if any does.
    arguments: tuple[str, ...]
    selector: str | None
    orders: tuple[int, ...]
    # Checks those that were given. It is also told whether the system has a mass matrix.
    read: Callable[[Mapping[str, Any], bool], Options]
    # Its guarantee, and how its step is solved.
    derivation: type[Derivation]
    # Its typeset report, which names the sentences of its plain one.
    page: type[Page]
    # Prints what its step needs besides the equations of the whole system.
    step_layout: StepLayout | None = None

    def takes(self, argument: str, value: Any) -> bool:
        return argument in self.arguments and (argument != "order" or value in self.orders)


ONE_STAGE = MethodKind(
    arguments=options.ONE_STAGE_ARGUMENTS,
    selector=None,
    orders=(),
    read=options.one_stage_options,
    derivation=Derivation,
    page=OneStagePage,
)
COLLOCATION = MethodKind(
    arguments=("order",),
    selector=None,
    orders=options.ORDERS,
    read=options.collocation_options,
    derivation=Derivation,
    page=CollocationPage,
)
DAMPED_COLLOCATION = replace(
    COLLOCATION, arguments=("order", "stiff"), selector="stiff", orders=options.STIFF_ORDERS
)
SPLITTING = MethodKind(
    arguments=("order", "splitting"),
    selector="splitting",
    orders=(*WEIGHTS,),
    read=splitting_options,
    derivation=Composition,
    page=SplittingPage,
    step_layout=splitting_layout,
)
KINDS = ONE_STAGE, COLLOCATION, DAMPED_COLLOCATION, SPLITTING


def choose(arguments: Mapping[str, Any], has_mass_matrix: bool) -> tuple[MethodKind, Options]:
    """The kind that these arguments of `derive` ask for, and its options."""
    given = options.those_given(arguments)
    usual = COLLOCATION if has_mass_matrix or "order" in given else ONE_STAGE
    kind = next((kind for kind in reversed(KINDS) if kind.selector in given), usual)
    chosen = kind.read(given, has_mass_matrix)
    return ONE_STAGE if chosen.one_stage else kind, chosen  # as Gauss's of order 2 is
