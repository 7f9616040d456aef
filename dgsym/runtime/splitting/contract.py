"""The substeps of a splitting, as a module prints them."""

import numpy as np

from dgsym.runtime.contracts import Constant, Indices, Numbers, Part, Real, Test, Vector, computed


class Substeps(Part):
    """A substep has `count` unknowns, and its matrices are dense, row by row."""

    sweep_count: Constant[int]
    sweep_weights: Constant[Numbers]
    substeps: Constant[int]
    substep_start: Indices
    substep_state: Indices  # the states that each substep moves
    most_moved: Constant[int] = computed(lambda c: c.substeps and np.diff(c.substep_start).max())
    excursion: Vector = computed(lambda c: c.n * bool(c.substeps))  # the farthest within a step

    def substep(
        self, number: int, t: Real, y: Vector, h: Real, out: Vector
    ) -> tuple[Test, Real, Real, Real, Real]:
        """Adds its move to y and `out`. Returns whether it did, the iterations and the balance."""

    def solve_substep(
        self, number: int, t: Real, y: Vector, h: Real, out: Vector
    ) -> tuple[Test, Real, Real, Real, Real]: ...

    def add_substep_gradient(
        self, number: int, count: int, t: Real, y: Vector, h: Real, d: Vector,
        out: Vector, sizes: Vector, rates: Vector,
    ) -> None: ...  # fmt: skip

    def add_substep_flow(
        self, number: int, count: int, t: Real, y: Vector, h: Real, d: Vector, g: Vector,
        pushes: Vector, entries: Vector, sizes: Vector, rates: Vector,
    ) -> None: ...  # fmt: skip
