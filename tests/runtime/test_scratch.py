"""Compiled code checks no index, so its scratch vectors must fit the space computed for them."""

import contextlib
import warnings

import numpy as np
import pytest
import sympy as sp

import dgsym
from dgsym.runtime.simd.packs import REGISTER
from tests.large import systems as s

CANARY = -1.2345678e-111


def few_states():
    q, p = s.x[:2]
    V = p**2 / 2 - s.a * sp.cos(q - s.t) + sp.cos(q + p) / 9
    return {"V": V, "L": [[0, 2 + sp.cos(q)], [-2 - sp.cos(q), -(sp.sin(p) ** 2) / 9]], "time": s.t}


@pytest.mark.parametrize("options", [{}, {"order": 16}, {"stiff": True}], ids=str)
@pytest.mark.parametrize("system", [few_states, s.driven, s.functions_of_sums])
def test_the_deepest_paths_stay_inside_the_block(system, options, monkeypatch):
    """Continuation, splits, corrections, long sums, inputs and resets, all at once."""
    n, u = 2 if system is few_states else s.N, sp.Function("u")(s.t)
    events = [dgsym.Event(s.x[1] - u, reset={s.x[0]: s.x[0] / 2}), sp.cos(3 * s.t), s.x[0]]
    more = {"states": s.x[:n], "time": s.t, "events": events, "forcing": [u] * n}
    stepper = dgsym.derive(**s.arguments(system) | more, **options).compile()
    program, rooms = stepper._facade.program, []

    def guarded(words, size):
        room, kept = np.full(2 * size, CANARY), len(program.template)
        room = room[-room.ctypes.data // 8 % REGISTER :]
        rooms.append((room, size))
        room[:kept] = words[:kept]
        return room[:size]

    monkeypatch.setattr(program, "widened", guarded)
    monkeypatch.setattr(program, "starts_with_newton", (True, True))  # inlined runs use the stack
    run = dict(inputs={"u": ([0, 1, 99], [0.5, -0.5, 0])}, dense_output=True)
    for span, steps in [((0, 3), {}), ((0, 8), {"h": 8}), ((0.2, 0), {"h": 1})]:
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(dgsym.StepError):
            stepper.solve(span, s.start(n), **run, **steps).sol([0.05, 0.15])
    used = [(np.flatnonzero(room != CANARY)[-1], size) for room, size in rooms]
    assert all(last < size for last, size in used)
    assert max(used)[0] > program.offsets["scratch_start"] + 4 * n
