"""The SIMD side of an ensemble: its instructions, and its own elementary functions."""

import platform
import re
from functools import cache, partial

import mpmath
import numpy as np
import pytest
import sympy as sp

import dgsym
from tests.support import stepper_of

FUNCTIONS = {"sin": sp.sin, "cos": sp.cos, "exp": sp.exp, "log": sp.log}
ARITHMETIC = {
    "x86_64": (
        r"\bv?(?:add|sub|mul|div|fn?m(?:add|sub)\d+)pd\b",
        r"\bv?(?:add|sub|mul|div|fn?m(?:add|sub)\d+)sd\b",
    ),
    "aarch64": (
        r"\bf(?:add|sub|mul|div|mla|mls)(?:\.2d|\s+v\d+\.2d)",
        r"\bf(?:add|sub|mul|div|n?madd|n?msub)\s+d\d",
    ),
}
ARITHMETIC |= {"amd64": ARITHMETIC["x86_64"], "arm64": ARITHMETIC["aarch64"]}


@pytest.mark.skipif(platform.machine().lower() not in ARITHMETIC, reason="unknown instruction set")
def test_the_loop_over_lanes_is_packed_arithmetic_with_no_scalar_twin():
    module = stepper_of("duffing")._module
    program = module.FACADE.program
    known = program.known(module.Variant(bare=True), program.lanes)
    entry = partial(module._define_entry, "loop", known)
    code = module.optimised(module.inlined_module(module.integrate_lanes, known, entry), "loop")
    assembly = code.codegen._tm.emit_assembly(code._final_module)
    packed, scalar = (
        len(re.findall(kind, assembly)) for kind in ARITHMETIC[platform.machine().lower()]
    )
    assert packed > 5 * scalar


@cache
def stepper_whose_V_is_any_of_the_functions():
    x, k = sp.symbols("x k")
    V = sp.Piecewise(*((F(x), k < i + 0.5) for i, F in enumerate(FUNCTIONS.values())), (x, True))
    return dgsym.derive(None, V, -1, states=[x]).compile()


def arguments(name):
    random = np.random.default_rng(0)
    if name == "log":
        near_one = 1 + random.uniform(-1, 1, 300) * 10 ** random.uniform(-15, -0.3, 300)
        return np.hstack(
            [near_one, 10 ** random.uniform(-305, 305, 600), 2 ** np.arange(-4, 4, 0.5)]
        )
    signs = random.choice([-1, 1], 600)
    if name == "exp":
        return np.hstack(
            [signs * 10 ** random.uniform(-20, 2.8, 600), random.uniform(-708, 709, 300)]
        )
    zeros = np.pi / 2 * np.hstack([np.arange(-50, 50), random.integers(600_000, size=300)])
    return np.hstack([signs * 10 ** random.uniform(-20, 9, 600), random.uniform(-7, 7, 300), zeros])


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_vectorised_function_is_right_to_two_roundings(name):
    x, choice = arguments(name), {"k": list(FUNCTIONS).index(name)}
    found = stepper_whose_V_is_any_of_the_functions().solve_batch((0, 0), x, h=1, params=choice).V
    with mpmath.workdps(40):
        exact = np.array([float(getattr(mpmath, name)(value)) for value in x.tolist()])
    assert found[:, 0] == pytest.approx(exact, rel=2 * np.finfo(float).eps, abs=0)
