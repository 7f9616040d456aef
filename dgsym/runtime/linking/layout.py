"""Where each field lies in a run's workspace, which is one array of 8-byte words.

It has the constants and options; the state, whose vectors come last; Newton's vectors; and scratch.
"""

import inspect
from collections.abc import Mapping
from types import FunctionType, SimpleNamespace
from typing import Annotated, Any, NamedTuple, get_args

from dgsym.runtime.contracts import (
    Column,
    Computed,
    Indices,
    Numbers,
    Real,
    Run,
    Table,
    Vector,
)
from dgsym.runtime.control.contract import Control, StepSize
from dgsym.runtime.control.fixed import FixedSteps
from dgsym.runtime.control.progress import Progress
from dgsym.runtime.control.rest import Rest
from dgsym.runtime.control.tolerances import Tolerances
from dgsym.runtime.control.windows import Windows
from dgsym.runtime.events.contract import EventFunctions, Events, EventState
from dgsym.runtime.events.location import Bracket
from dgsym.runtime.linear.contract import Choice, NewtonMatrix
from dgsym.runtime.looped.contract import LongSums, Loops
from dgsym.runtime.mechanics.contract import Constraints, MassMatrix
from dgsym.runtime.simd.packs import REGISTER
from dgsym.runtime.solve.contract import Method, Solver, Tableau
from dgsym.runtime.splitting.contract import Substeps
from dgsym.runtime.stepping.balance import Balance
from dgsym.runtime.stepping.boundaries import Boundary
from dgsym.runtime.stepping.entries import Call, Ensemble, Workspace
from dgsym.runtime.stepping.inputs import Inputs
from dgsym.runtime.stepping.loop import Loop
from dgsym.runtime.stepping.output import Output
from dgsym.runtime.stepping.switches import TimeSwitches

PARTS = (
    *(Run, Workspace, Call, Ensemble, Loop, Output, Balance, Boundary, Inputs, TimeSwitches),
    *(Control, StepSize, FixedSteps, Progress, Tolerances, Windows, Rest),
    *(Events, EventFunctions, EventState, Bracket),
    *(Method, Solver, Tableau, NewtonMatrix, Choice),
    *(Loops, LongSums, MassMatrix, Constraints, Substeps),
)


class Field(NamedTuple):
    part: str
    kind: Any
    role: str  # "constant", "option" or "state"
    computed: Computed | None


def _field(part: type, name: str, annotation: Any) -> Field:
    kind, *marks = get_args(annotation) or [annotation]
    if marks[-1:] in (["constant"], ["option"]):
        role, annotation = marks[-1], Annotated[kind, marks[0]] if marks[1:] else kind
    else:
        role = "constant" if annotation in (Column, Table, Indices) else "state"
    return Field(part.__name__, annotation, role, vars(part).get(name))


def _members() -> tuple[dict[str, Field], dict[str, tuple[str, list[Any]]]]:
    """The fields; and of each slot its part, and the types of its arguments and its result."""
    fields = [
        (name, _field(part, name, annotation))
        for part in PARTS
        for name, annotation in inspect.get_annotations(part).items()
    ]
    slots = [
        (name, (part.__name__, [*member.__annotations__.values()]))
        for part in PARTS
        for name, member in vars(part).items()
        if isinstance(member, FunctionType) and name[0] != "_"
    ]
    if len({name for name, _ in [*fields, *slots]}) < len(fields) + len(slots):
        raise AssertionError("Two parts of a run declare the same name.")
    return dict(fields), dict(slots)


FIELDS, SLOTS = _members()
VECTORS = [name for name, field in FIELDS.items() if field.kind == Vector]
_SCALARS = [name for name, field in FIELDS.items() if field.role == "state" and name not in VECTORS]
# A vector's word holds its offset.
OFFSET = {name: k for k, name in enumerate(sorted(FIELDS, key=_SCALARS.__contains__))}
STATE_START = len(FIELDS) - len(_SCALARS)


def is_whole(name: str) -> bool:
    """Whether a field's word holds an integer. That of an array holds its `id`."""
    return FIELDS[name].kind not in (float, Real)


def with_computed(given: Mapping[str, Any]) -> dict[str, Any]:
    """Every constant: those that a module gives, those that follow from them, and zeros."""
    constants = {name: field for name, field in FIELDS.items() if field.role == "constant"}
    arrays = Column, Table, Indices, Numbers
    zeros = {name: () if field.kind in arrays else 0 for name, field in constants.items()}
    known = SimpleNamespace(**zeros | dict(given))
    for name, field in constants.items():
        if field.computed:
            setattr(known, name, int(field.computed.formula(known)))
    return vars(known)


def lay_out(constants: Mapping[str, Any]) -> tuple[dict[str, int], dict[str, int]]:
    """The vectors' offsets, with the constants of `Workspace`; and the vectors' lengths."""
    known, lengths, end = SimpleNamespace(**constants), {}, len(FIELDS)
    offsets = {"state_start": STATE_START}
    for for_newton, last in ((False, "state_end"), (True, "scratch_start")):
        for name in VECTORS:
            rule = FIELDS[name].computed or Computed(lambda c: c.n, False)
            if rule.for_newton != for_newton:
                continue
            lengths[name] = int(rule.formula(known))
            if name == "x" and known.width == 1:
                offsets[name] = offsets["move"]
                continue
            holds_columns = known.width > 1 and (for_newton or name == "x")
            offsets[name] = end + (-end % REGISTER if holds_columns else 0)
            end = offsets[name] + lengths[name]
        offsets[last] = end + (-end % REGISTER if for_newton else 0)
    return offsets, lengths
