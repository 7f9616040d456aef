"""Whether a slow state is at rest: within its tolerance of an equilibrium that it cannot leave."""

import math
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from dgsym.runtime.compiler.functions import inlined
from dgsym.runtime.contracts import EPS, TINY, Run
from dgsym.runtime.front.evaluate import energies, evaluate, field_sizes, fields, linearisation
from dgsym.runtime.front.program import Program
from dgsym.runtime.front.projection import constraint_gradients
from dgsym.runtime.linking.layout import OFFSET
from dgsym.runtime.results import Array
from dgsym.runtime.stepping.entries import Call
from dgsym.runtime.stepping.status import AT_REST, GOING, NO_REST
from dgsym.runtime.stepping.switches import next_switch

_LARGEST_DENSE = 200  # states
MOST_DIFFERENCED = 1000  # states
_EXACT_BLUR, _DIFFERENCED_BLUR = 1e-12, 1e-7  # of the fastest rate; slower growth is rounding
# In steps of a small system. Each time that their number has doubled, V or the speed must be at a
# new low. V alone would not do, for a reaction conserves it on the way to rest.
_FIRST_DEADLINE, _LAST_DEADLINE = 2**17, 2**24
_HORIZONS = 1e2, 1e4, 1e6, 1e9, 1e12  # how far to look ahead, in multiples of the time so far
_NEVER = 1e30  # times the time: as good as never, and its powers do not overflow
_ITERATIONS = 5  # each gains eight digits near rest, even with a differenced Jacobian
_LATER = np.geomspace(1e-3, 1e6, 60)  # likewise, the times at which a forcing is looked at


@inlined
def find_switch_ahead(run: Run) -> None:
    """Writes to `target` whether a switch, a pulse or an event may come after the present time."""
    later = run.t + math.copysign(1e-15 * abs(run.t) + TINY, run.h)
    goal = math.copysign(_NEVER * max(abs(run.t), 1.0), run.h)
    Call(run).target[0] = next_switch(run, later, goal, True) != goal


def first_deadline(program: Program) -> float:
    return max(_FIRST_DEADLINE / max(1.0, program.n / 8), 2**13)


def review(program: Program, workspace: Array, start: float, waits: bool) -> int:
    """The status with which the run goes on or ends. It `waits` if an input is still to change."""
    steps, t, y = workspace[OFFSET["steps"]], workspace[OFFSET["t"]], program.vector(workspace, "y")
    workspace[OFFSET["review"]] = steps + 1.0 + steps // 8  # so that reviews cost a small share
    workspace[OFFSET["distance"]] = math.inf
    if waits:
        workspace[OFFSET["deadline"]] = max(workspace[OFFSET["deadline"]], 2.0 * steps)
        return GOING
    with np.errstate(all="ignore"):
        if _is_at_rest(program, workspace, t, y, t - start):
            return AT_REST
    if steps >= workspace[OFFSET["deadline"]]:
        block = program.snapshot(workspace)
        V = evaluate(program, energies, block, t, y, 1).item()
        speed = np.abs(evaluate(program, fields, block, t, y, program.n)).sum()
        lows = [OFFSET["lowest_V"], OFFSET["lowest_speed"]]
        last = first_deadline(program) * _LAST_DEADLINE / _FIRST_DEADLINE
        stale, waiting = not (workspace[lows] > [V, speed]).any(), any(program.has("terminals"))
        if (stale and not waiting) or steps >= last:
            return NO_REST
        workspace[OFFSET["deadline"]] = 2.0 * steps
        workspace[lows] = np.fmin(workspace[lows], [V, speed])
    return GOING


def _is_at_rest(program: Program, workspace: Array, t: float, y: Array, elapsed: float) -> bool:
    block, n = program.snapshot(workspace), program.n
    if "undisturbed" in program.functions:
        switch = np.empty(1)
        program.call(find_switch_ahead, block, target=switch)
        if switch[0]:
            return False
    times = np.append(t, t + elapsed * _LATER if program.has("driven") else [])
    rates = evaluate(program, fields, block, times, np.tile(y, (len(times), 1)), n)
    known = np.isfinite(rates).all(axis=1) | (times == t)
    times, rates = times[known], rates[known]
    noise = 16.0 * EPS * evaluate(program, field_sizes, block, t, y, n)[0]
    noise[~np.isfinite(noise)] = 0.0
    if (np.abs(rates) <= noise + TINY).all():
        return True
    tolerance = program.vector(workspace, "floor") + workspace[OFFSET["rtol"]] * np.abs(y) + TINY
    if lacks_jacobian(program):
        newton = _differenced(program, block, t, y, program.vector(workspace, "peak"))
    else:
        newton = _linearised(program, block, t, y)
    if program.has("constraints"):
        newton.damp(*constraint_gradients(program, block, t, y))

    def f(moves: Array) -> Array:
        return evaluate(program, fields, block, times, y + moves, n)

    for horizon in _HORIZONS:
        distance = _distance(newton, horizon * elapsed, f, rates, noise / 16.0, tolerance)
        if distance > 1.0:
            workspace[OFFSET["distance"]] = distance - 1.0
            return False
    # Near a saddle, steps must stay short enough to follow the mode that grows.
    workspace[OFFSET["longest"]] = newton.growth_time(horizon * elapsed)
    return not workspace[OFFSET["longest"]]


def _distance(
    newton: "_Newton", h: float, f: Any, rates: Array, noise: Array, tolerance: Array
) -> float:
    """To equilibrium, in tolerances, by a huge implicit Euler step with f at each of some times.

    Along a neutral direction, such as a cyclic coordinate, that step magnifies all that the linear
    model misses. So rounding is allowed for, and the step is iterated.
    """
    solve = newton.solver(h)
    allowed, moves = tolerance + np.abs(solve(h * noise[None])), solve(h * rates)

    def size(move: Array) -> float:
        return float(np.nanmax(np.append(np.abs(move) / allowed, 0.0)))

    first = size(moves)
    for _ in range(_ITERATIONS if first > 1.0 else 0):
        moves = moves + (update := solve(h * f(moves) - moves))
        if not np.isfinite(update).all() or size(update) <= 0.1:
            return size(moves) if np.isfinite(update).all() else first
    return first


def lacks_jacobian(program: Program) -> bool:
    """Itoh-Abe's running sums give one triangle of f' only, which hides slow modes and saddles."""
    return bool(program.has("sums")) and program.has("long_walks") == 1 == program.has("width")


def _linearised(program: Program, block: Array, t: float, y: Array) -> "_Newton":
    starts, columns = program.constants["jacobian_start"], program.constants["jacobian_column"]
    entries = evaluate(program, linearisation, block, t, y, len(columns))[0]
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    blur = _DIFFERENCED_BLUR if program.has("has_mass_matrix") else _EXACT_BLUR
    return _Newton(program.has("block"), len(starts) - 1, rows, columns, entries, blur)


def _differenced(program: Program, block: Array, t: float, y: Array, peak: Array) -> "_Newton":
    n, sizes = program.n, np.abs(y) + 1e-3 * peak
    increments = EPS ** (1 / 3) * np.where(sizes > 0.0, sizes, sizes.max() or 1.0)
    times, moves = np.full(n, t), np.diag(increments)
    ahead, behind = (evaluate(program, fields, block, times, z, n) for z in (y + moves, y - moves))
    entries = ((ahead - behind).T / (2.0 * increments)).ravel()
    return _Newton(n, n, *np.divmod(np.arange(n * n), n), entries, _DIFFERENCED_BLUR)


class _Newton:
    """The matrix I - h f', in the form of `NewtonMatrix`. Its rows past n have no h."""

    def __init__(self, n: int, size: int, rows: Any, columns: Any, entries: Array, blur: float):
        self.n, self.size, self.rows, self.columns, self.blur = n, size, rows, columns, blur
        self.entries = np.where(np.isfinite(entries), entries, 0.0)

    def damp(self, starts: Any, states: Any, gradients: Array) -> None:
        """Makes the directions that leave the constraints decay. Along them, f' stays as it is."""
        rate = math.sqrt(np.abs(self.entries).max())
        parts = [(self.rows, self.columns, self.entries)]
        for own in map(slice, starts[:-1], starts[1:]):
            normal, held = gradients[own] / (np.linalg.norm(gradients[own]) + TINY), states[own]
            block = -rate * np.outer(normal, normal)
            parts.append((np.repeat(held, len(held)), np.tile(held, len(held)), block.ravel()))
        self.rows, self.columns, self.entries = map(np.concatenate, zip(*parts, strict=True))

    def _matrix(self, h: float) -> Any:
        values = -self.entries * np.where(self.rows < self.n, h, 1.0)
        if self.size > _LARGEST_DENSE:
            sparse = import_module("scipy.sparse")
            matrix = sparse.csc_array((values, (self.rows, self.columns)), (self.size,) * 2)
            return (matrix + sparse.eye_array(self.size)).tocsc()
        matrix = np.eye(self.size)
        np.add.at(matrix, (self.rows, self.columns), values)
        return matrix

    def _factors(self, h: float) -> Any:
        factor: Callable[..., Any] = import_module("scipy.sparse.linalg").splu
        return factor(self._matrix(h), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})

    def solver(self, h: float) -> Callable[[Array], Array]:
        """For right-hand sides in rows. It gives NaN if the matrix is singular."""
        large = self.size > _LARGEST_DENSE
        factors = cache(lambda: self._factors(h).solve if large else self._matrix(h))

        def solve(rows: Array) -> Array:
            right = np.zeros((self.size, rows.size // self.n))
            right[: self.n] = rows.reshape(-1, self.n).T
            try:
                solution = factors()(right) if large else np.linalg.solve(factors(), right)
                return solution[: self.n].T.reshape(rows.shape)
            except (np.linalg.LinAlgError, RuntimeError):
                return np.full(rows.shape, math.nan)

        return solve

    def growth_time(self, horizon: float) -> float:
        """In which the fastest unstable mode grows by about e; zero if there is none."""
        if self.size > _LARGEST_DENSE:  # a negative pivot stands for a real eigenvalue above 1/h
            longest = 1 / self.blur / np.abs(self.entries).max()
            h = first = math.copysign(min(abs(horizon), longest), horizon)
            while (self._factors(h).U.diagonal() < 0.0).any() and abs(h) > 1e-30 * abs(first):
                h /= 8.0
            return abs(h) if h != first else 0.0
        rates = self._eigenvalues(self.entries) * math.copysign(1.0, horizon)
        growing = rates[rates.real > self.blur * np.abs(rates).max() + 1.0 / abs(horizon)]
        if len(growing):  # the double zero of a body that floats freely is split by any error
            errors = self.blur * np.random.default_rng(0).uniform(-10.0, 10.0, len(self.entries))
            others = self._eigenvalues(self.entries * (1.0 + errors)) * math.copysign(1.0, horizon)
            growing = growing[np.abs(growing[:, None] - others).min(axis=1) < 0.3 * growing.real]
        return float(1.0 / abs(growing[np.argmax(growing.real)])) if len(growing) else 0.0

    def _eigenvalues(self, entries: Array) -> Any:
        n, J = self.n, np.zeros((self.size, self.size))
        np.add.at(J, (self.rows, self.columns), entries)
        further = J[:n, n:] @ np.linalg.solve(np.eye(self.size - n) - J[n:, n:], J[n:, :n])
        return np.linalg.eigvals(J[:n, :n] + further)
