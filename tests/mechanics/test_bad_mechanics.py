"""Input that cannot be right gets an error that names the cause and the fix."""

import numpy as np
import pytest
import sympy as sp

import dgsym
from dgsym import inverse
from dgsym.cli.system_file import InputError, load

t, a, b, c = sp.symbols("t a b c")
x, y = (sp.Function(name)(t) for name in "xy")
u, v = x.diff(t), y.diff(t)
FREE, CIRCLE = (u**2 + v**2) / 2, x**2 + y**2 - 1
TURNED = (u * sp.cos(x) + v) ** 2 + (u * sp.cos(x) + v) ** 2 * sp.sin(y) ** 2


@pytest.mark.parametrize(
    ("lagrangian", "coordinates", "options", "message"),
    [
        (u**2 - y, [x, y], {}, r"singular.*no kinetic energy for y\(t\)"),
        (sp.expand(TURNED), [x, y], {}, "mass matrix is singular"),
        (sp.sqrt(FREE), [x, y], {}, "mass matrix is singular"),
        (FREE, [x, a], {}, "a is not a function of time"),
        (FREE, [x, u], {}, "not a function of time"),
        (FREE, [x, sp.Function("y")(a)], {}, "one symbol for time"),
        (u**2, [x, x], {}, "occurs twice"),
        (FREE, [x], {}, "coordinates"),
        (FREE - sp.Symbol("x"), [x, y], {}, r"Write x\(t\)"),
        (FREE + x * u.diff(t), [x, y], {}, "acceleration"),
        (u**2, [x, y], {"constraints": [x - 1]}, "no kinetic energy for y"),
        ((u + v) ** 2, [x, y], {"constraints": [x + y]}, "that the constraints allow"),
        (FREE, [x, y], {"forces": [1]}, "one generalised force for each"),
        (FREE, [x, y], {"forcing": [0, 0, 1, 1]}, "Pass forces="),
        (FREE, [x, y], {"damping": -FREE}, "damping"),
        (FREE, [x, y], {"gradient": "avf"}, "no gradient to set"),
        (FREE, [x, y], {"constraints": [CIRCLE, 2 * CIRCLE]}, "dependent"),
        (FREE, [x, y], {"constraints": [CIRCLE, CIRCLE - 3]}, "contradicts"),
        (FREE, [x, y], {"constraints": [CIRCLE, (x + 2) * CIRCLE]}, "dependent"),
        (FREE, [x, y], {"constraints": [CIRCLE, x, y]}, "dependent"),
        (FREE, [x, y], {"constraints": [CIRCLE**2]}, "is a square"),
        (FREE, [x, y], {"constraints": [CIRCLE, x - 2]}, "contradict each other"),
        (FREE, [x, y], {"constraints": [CIRCLE + 2]}, "contradict each other"),
        (FREE, [x, y], {"constraints": [a - 1]}, "does not depend on the states"),
        (FREE, [x, y], {"constraints": [u - x * v]}, "holds a velocity"),
        (FREE, [x, y], {"constraints": [x - t]}, "depends on time"),
        (FREE, [x, y], {"constraints": [x > 0]}, "inequality"),
    ],
)
def test_a_bad_lagrangian(lagrangian, coordinates, options, message):
    with pytest.raises(dgsym.DerivationError, match=message):
        dgsym.from_lagrangian(lagrangian, coordinates, **options)


@pytest.mark.parametrize("radius", [1e-10, 1.0, 1.5e11])
def test_constraints_in_any_unit_are_not_refused(radius):
    method = dgsym.from_lagrangian(FREE, [x, y], constraints=sp.Eq(x**2 + y**2, radius**2))
    assert "one hidden constraint" in repr(method)


E = sp.Matrix([[1, a], [0, 2]])


@pytest.mark.parametrize(
    ("L", "message"),
    [
        (lambda: -inverse(np.ones((2, 2))), "singular"),
        (lambda: -inverse(sp.diag(1, 0)), "singular"),
        (lambda: -inverse([[1, sp.cos(a)], [sp.cos(a), 1 - sp.sin(a) ** 2]]), "singular"),
        (lambda: -inverse(np.eye(3)), "must be 2x2"),
        (lambda: -inverse(np.ones((2, 3))), "must be square"),
        (lambda: inverse(E) @ E, "sign cannot be read"),
        (lambda: np.eye(2) @ inverse(E), "sign cannot be read"),
        (lambda: -inverse(E) @ inverse(E), "not the transpose"),
        (lambda: inverse(E) + E, "part of a sum"),
        (lambda: inverse(inverse(E)), "not another inverse"),
    ],
)
def test_a_bad_inverse(L, message):
    with pytest.raises(dgsym.DerivationError, match=message):
        dgsym.derive(None, a**2 + b**2, L(), states=[a, b])


def test_an_f_that_is_not_L_grad_V():
    with pytest.raises(dgsym.DerivationError, match="f is not L grad V"):
        dgsym.derive([-a, -b], a**2 + b**2, -inverse([[2, 1], [1, 2]]), states=[a, b])


def test_a_constraint_that_no_multiplier_can_keep():
    with pytest.raises(dgsym.DerivationError, match="multipliers of the constraints are not"):
        dgsym.derive([b, -a], (a**2 + b**2) / 2, [[0, 1], [-1, 0]], constraints=[a**2 + b**2 - 1])


def test_a_system_file_with_a_lagrangian_needs_coordinates(tmp_path):
    (tmp_path / "system.py").write_text("lagrangian = 1")
    with pytest.raises(InputError, match="does not define coordinates"):
        load(tmp_path / "system.py", {})
