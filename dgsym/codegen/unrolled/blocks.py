"""The formulas of the templates that solve a small system's step: `sweep` and those it calls."""

from __future__ import annotations

from collections.abc import Iterable, Sequence, Set
from typing import Any

from dgsym.codegen.algorithms import Definitions, follow
from dgsym.codegen.body import Body, local
from dgsym.graph.derivatives import magnitude
from dgsym.graph.elimination import Elimination
from dgsym.graph.functions import absolute
from dgsym.graph.nodes import Kind, Node, add, split_coefficient
from dgsym.graph.walk import postorder, size, variables
from dgsym.schemes.plan import Block, Plan, linearisation, quadratic
from dgsym.schemes.scheme import H, Scheme
from dgsym.system.record import times

_LONGEST_TITLE = 16  # characters
_LARGEST_NEWTON = 900  # operations; past it, the runtime's loops over a matrix serve


def is_short(scheme: Scheme, plan: Plan) -> bool:
    """Whether its Newton iterations are short enough to unroll."""
    iterated = (linearisation(scheme, b, False) for b in plan.blocks if b.kind == "newton")
    return size(v for r, matrix in iterated for v in matrix.solve(r).values()) <= _LARGEST_NEWTON


class StepFormulas:
    """A scheme's formulas in one function, under the names that the templates give them."""

    def __init__(self, body: Body, scheme: Scheme):
        self.body, self.scheme, self.y, self.d = body, scheme, scheme.system.y, scheme.d

    def named(self, stem: str, *states: int) -> Node:
        names = [stem, *(self.body.names(self.y[i]) for i in states)]
        return local(self.body.names.fresh("_".join(names), tuple(names)))

    def new_state(self, formulas: Iterable[Node]) -> Definitions:
        """The components of z = y + d that these formulas need."""
        needed, pairs = set(postorder(formulas)), zip(self.scheme.z, self.y, self.d, strict=True)
        used = ((z, y + d) for z, y, d in pairs if y + d in needed)
        return Definitions({local(self.body.names(z)): value for z, value in used})

    def residual(self, members: Sequence[int]) -> tuple[Definitions, dict[int, Node]]:
        """The components of the discrete gradient that these rows need, and the rows."""
        scheme = self.scheme
        g = [common_factor_out(scheme.in_moves(entry)) for entry in scheme.step_gradient]
        # A zero branch must stay in sight, to hide an entry of L that is undefined there.
        named = [j for j, entry in enumerate(g) if entry.has(Kind.MOVE) and entry.op != "where"]
        letters = [self.named("g", j) if j in named else entry for j, entry in enumerate(g)]
        flow = times(scheme.L_tilde, letters)
        rows = {i: self.d[i] - H * scheme.in_moves(flow[i] + scheme.forcing[i]) for i in members}
        used = variables(rows.values())
        return Definitions({letters[j]: g[j] for j in named if letters[j] in used}), rows

    def sweep(self, blocks: Sequence[Block], neighbours: Set[Node] = frozenset()) -> None:
        """Prints what finds the move, and sets `solved` and `iterations`.

        A linear solve is refined once. One whose pivots hold `neighbours` is refined only if it may
        have lost digits, since its rounding is then random, and makes no drift in V.
        """
        follow(
            self.body,
            "sweep",
            blocks=blocks,
            linear=lambda block: self._linear(block, neighbours),
            quadratic=self._quadratic,
            newton=self._newton,
            moves=map(self.body.names, self.d),
        )

    def _iteration(
        self,
        rows: dict[int, Node],
        matrix: Elimination,
        targets: Sequence[Node],
        gradient: Definitions | None = None,
    ) -> dict[str, Any]:
        """Assigns d - J^-1 r to `targets`. Without a `gradient`, it starts from d = 0."""
        r = {i: self.named("r", i) for i in rows}
        J = {
            (i, j): self.named("pivot", i) if i == j else self.named("J", i, j)
            for (i, j), entry in matrix.factors.items()
            if entry.op != "const"
        }
        parts = {
            "discrete_gradient": gradient or Definitions(),
            "residual": Definitions({r[i]: rows[i] for i in rows}),
            "jacobian": Definitions({J[place]: matrix.factors[place] for place in J}),
        }
        parts["new_state"] = self.new_state(v for part in parts.values() for v in part.values())
        parts["solve"] = Definitions(
            (targets[i], -step if gradient is None else _less(self.d[i], step))
            for i, step in reversed(matrix.solve(r, matrix.factors | J).items())
        )
        return parts | {"pivots": [self.body.names(J[i, i]) for i in rows if (i, i) in J]}

    def _title(self, block: Block) -> str:
        names = ", ".join(self.body.names(self.d[i]) for i in block.members)
        return names if len(names) <= _LONGEST_TITLE else "the next moves"

    def _linear(self, block: Block, neighbours: Set[Node]) -> None:
        at_zero, matrix = linearisation(self.scheme, block, at_zero=True)
        gradient, rows = self.residual(block.members)
        follow(
            self.body,
            "linear",
            title=self._title(block),
            start=self._iteration(at_zero, matrix, self.d),
            later=self._iteration(rows, matrix, self.d, gradient),
            is_system=len(rows) > 1,
            random_rounding=not neighbours.isdisjoint(variables(matrix.pivots)),
        )

    def _quadratic(self, block: Block) -> None:
        values = quadratic(self.scheme, block)
        follow(
            self.body,
            "quadratic",
            d=self.body.names(self.d[block.members[0]]),
            new_state=self.new_state(values),
            coefficients=Definitions(zip(map(local, ("A2", "A1", "A0")), values, strict=True)),
        )

    def _newton(self, block: Block) -> None:
        system, members, name = self.scheme.system, block.members, self.body.names
        matrix, rounding = linearisation(self.scheme, block, at_zero=False)[1], magnitude()
        gradient, rows = self.residual(members)
        updated = [self.named("next_d", i) if i in rows else d for i, d in enumerate(self.d)]
        unknowns = [
            {"y": self.body.write(self.y[i])[0], "d": name(self.d[i]), "next": name(updated[i])}
            | {stem: name(self.named(stem, i)) for stem in ("r", "terms", "floor")}
            for i in members
        ]
        follow(
            self.body,
            "newton",
            title=self._title(block),
            unknowns=unknowns,
            start=self._iteration(*linearisation(self.scheme, block, at_zero=True), self.d),
            later=self._iteration(rows, matrix, updated, gradient),
            terms=Definitions(
                {self.named("terms", i): absolute(H) * rounding(system.f[i]) for i in members}
            ),
            moving_pivots={
                name(self.named("pivot", i)): name(self.named("first_pivot", i))
                for i in members
                if matrix.factors[i, i].has(Kind.MOVE)
            },
            oscillates=len(members) > 1 and system.rotates,
            forced=bool(system.forcing),
        )


def _less(move: Node, update: Node) -> Node:
    """move - update, with the part that is ready last subtracted last."""
    return add([move, *(-part for part in (update.args if update.op == "add" else [update]))])


def common_factor_out(entry: Node) -> Node:
    """a u s + b s as (a u + b) s. The divided differences of even powers all hold y + z."""
    parts = [*map(split_coefficient, entry.args)] if entry.op == "add" else []
    common = {rest.args[1] if rest.op == "mul" else rest for _, rest in parts}
    if len(common) != 1:
        return entry
    cofactors = (front * rest.args[0] if rest.op == "mul" else front for front, rest in parts)
    return add(cofactors) * common.pop()
