"""Calls single slots of a compiled stepper; see dgsym/runtime/contracts.py."""

from types import FunctionType

import numpy as np
import scipy.sparse

from dgsym.runtime.compiler.scratch import scratch
from dgsym.runtime.control.tolerances import Tolerances
from dgsym.runtime.front.program import Variant
from dgsym.runtime.linear.contract import NewtonMatrix
from dgsym.runtime.linking.layout import OFFSET
from dgsym.runtime.solve.contract import Solver
from dgsym.runtime.stepping.entries import Call


def _give(run, vector, count):
    for m in range(count):
        Call(run).target[m] = vector[m]


def _residual(run):
    run, out = scratch(run, Solver(run).unknowns, 0.0, 1)
    Solver(run).residual(run.t, run.y, run.h, Solver(run).x, out)
    _give(run, out, Solver(run).unknowns)


def _newton_step(run):
    Tolerances(run).find_negligible()
    _give(run, Solver(run).x, Solver(run).unknowns * Solver(run).newton_step(1))


def _solve_easy_step(run):
    Solver(run).find_speeds()
    Tolerances(run).find_negligible()
    _give(
        run,
        Solver(run).x,
        Solver(run).unknowns * Solver(run).solve_easy_step(run.t, run.y, run.h, Solver(run).x)[0],
    )


def _newton_update(run):
    run, update = scratch(run, Solver(run).unknowns, 0.0, 1)
    for m in range(Solver(run).unknowns):
        update[m] = Call(run).source[m]
    Solver(run).jacobian(run.t, run.y, run.h, Solver(run).x, NewtonMatrix(run).jacobian_entries)
    Solver(run).factor_step(run.h)
    Solver(run).solve_step(update)
    _give(run, update, Solver(run).unknowns)


def _field_size(run):
    run.field_size(run.t, run.y, Call(run).target)


def _linearise(run):
    run.linearise(run.t, run.y, Call(run).target)


def _jacobian(run):
    Solver(run).jacobian(run.t, run.y, run.h, Solver(run).x, Call(run).target)


def within(module, root):
    """A module has its own copy of the runtime, whose types do not mix with the imported one's."""
    names = vars(module) | {"__name__": __name__}
    names["_give"] = module.inlined(FunctionType(_give.__code__, names))
    return module.inlined(FunctionType(root.__code__, names))


class Slots:
    """For the step of size h from y at t. A solver that fails gives NaN."""

    def __init__(self, stepper, t, y, h):
        self.program, self._step = stepper._facade.program, (t, y, h)
        self.unknowns, self._module = self.program.constants["unknowns"], stepper._module

    def _call(self, root, size, x=0.0, **job):
        program, (t, y, h), out = self.program, self._step, np.full(size, np.nan)
        words = program.template.copy()
        words[[OFFSET[name] for name in ("t", "h", "fixed_h", "to_rounding")]] = t, h, h, 1
        program.vector(words, "y")[:], program.vector(words, "x")[:] = y, x
        root = within(self._module, root)
        program.call(root, words, Variant(has_newton=True, bare=True), target=out, **job)
        return out

    def _matrix(self, root, x=0.0):
        """Dense, with the further unknowns of long sums eliminated."""
        known, n = self.program.constants, self.program.n
        pattern = known["jacobian_column"], known["jacobian_start"]
        entries = self._call(root, len(pattern[0]), x)
        J = scipy.sparse.csr_array((entries, *pattern), (known["rows"],) * 2).toarray()
        return J[:n, :n] + J[:n, n:] @ np.linalg.solve(np.eye(len(J) - n) - J[n:, n:], J[n:, :n])

    def residual(self, x):
        return self._call(_residual, self.unknowns, x)

    def newton_step(self):
        return self._call(_newton_step, self.unknowns)

    def solve_easy_step(self):
        return self._call(_solve_easy_step, self.unknowns)

    def newton_update(self, residual):
        """With the factors of Newton's matrix at no move, also where iteration is cheaper."""
        return self._call(_newton_update, self.unknowns, source=residual, forgone=1)

    def field_size(self):
        return self._call(_field_size, self.program.n)

    def linearise(self):
        return self._matrix(_linearise)

    def jacobian(self, x):
        return self._matrix(_jacobian, x)
