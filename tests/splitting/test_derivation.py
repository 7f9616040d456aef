"""What `derive` makes of a splitting, before anything is compiled."""

import pickle
from fractions import Fraction
from itertools import accumulate

import numpy as np
import pytest
import scipy.sparse
import sympy as sp

import dgsym
from dgsym.cli.system_file import load
from dgsym.schemes.composition import WEIGHTS
from tests.spins import spin_ring

q, p, a, t, m1, m2, m3 = sp.symbols("q p a t m1 m2 m3")
PENDULUM, TURN = p**2 / 2 - sp.cos(q), sp.Matrix([[0, 1], [-1, 0]])
DRAG = sp.diag(0, -1)
BODY, CROSS = (
    m1**2 / 4 + m2**2 / 2 + m3**2 / 3,
    sp.Matrix([[0, -m3, m2], [m3, 0, -m1], [-m2, m1, 0]]),
)
AXES = [m * CROSS.diff(m) for m in (m1, m2, m3)]


def pendulum(L, splitting, **options):
    return dgsym.derive(None, PENDULUM, L, states=[q, p], splitting=splitting, **options)


def text_of(method):
    return " ".join(str(method).split())


@pytest.mark.parametrize("order", [2, 4, 6])
def test_the_weights_meet_the_order_conditions(order):
    weights = [*map(Fraction, WEIGHTS[order])]
    ends = [*accumulate(weights)]
    middles = [end - w / 2 for w, end in zip(weights, ends, strict=True)]
    conditions = {
        2: [sum(weights) - 1],
        4: [sum(w**3 for w in weights)],
        6: [
            sum(w**5 for w in weights),
            sum(w**3 * c**2 for w, c in zip(weights, middles, strict=True)),
        ],
    }
    assert weights == weights[::-1] and all(0 < end < 1 for end in ends[:-1])
    for needed_by, values in conditions.items():
        assert (max(map(abs, values)) < 1e-15) == (needed_by <= order)


def test_the_rigid_body_is_explicit_and_its_report_shows_each_map():
    method = dgsym.derive(None, BODY, CROSS, states=[m1, m2, m3], splitting=AXES, order=4)
    assert method.is_explicit and method.conservative and method.condition is sp.true
    assert method.order == 4 and method.residual is None and method.jacobian is None
    maps = [line.split(" = ") for line in str(method).split("\n") if line.strip()[:1] == "z"]
    h, y = sp.Symbol("h"), sp.Matrix([m1, m2, m3])
    assert len(maps) == 6
    for k, part in enumerate(AXES):
        A = part * sp.hessian(BODY, y) * h / 2
        cayley = (sp.eye(3) - A).solve((sp.eye(3) + A) * y)
        for name, formula in maps[2 * k : 2 * k + 2]:
            assert sp.cancel(sp.sympify(formula) - cayley[int(name[-1]) - 1]) == 0
    assert "lets it drift, as some part does not keep it" in text_of(method)
    assert "Part 3 moves $m_{1}$, $m_{2}$" in method.latex()


def test_a_lattice_is_explicit_spin_by_spin_unless_V_is_curved_in_a_spin():
    method = dgsym.derive(**spin_ring(8), splitting="blocks")
    assert method.is_explicit and method.conservative and method.order == 2
    assert "The same goes for 7 more substeps. g1 = -J*(s[1, 0] + s[7, 0])" in text_of(method)
    assert "/(g1**2*h**2 + g2**2*h**2 + g3**2*h**2 + 4)" in text_of(method)
    assert not dgsym.derive(**spin_ring(8), L_tilde="midpoint").is_explicit
    curved = dgsym.derive(**spin_ring(8, anisotropy=1), splitting="blocks")
    assert not curved.is_explicit and "nonlinear system in 3 unknowns" in text_of(curved)


def test_the_explicit_map_of_a_gradient_flow_is_the_itoh_abe_sweep_there_and_back():
    system = {"f": None, "V": q**2 + q * p + 3 * p**2, "L": -1, "states": [q, p]}
    split = dgsym.derive(**system, splitting="blocks")
    z = sp.Matrix([1, 2])
    for moves in ([q, p], [p, q]):
        sweep = dgsym.derive(**system, coordinate_order=moves)
        z = sweep.explicit_map.subs({q: z[0], p: z[1], sweep.h: sp.Rational(1, 3)})
    assert split.explicit_map.subs({q: 1, p: 2, split.h: sp.Rational(2, 3)}) == z


def test_a_part_takes_any_form_of_L_and_their_sum_can_stand_for_it():
    parts = [scipy.sparse.csr_array([[0, 0.5], [-0.5, 0]]), np.array([[0, 0.5], [-0.5, 0]]), -a, 0]
    method = pendulum(None, parts)
    assert (method.L - TURN + a * sp.eye(2)).is_zero_matrix
    assert method.condition == (a >= 0) and not method.conservative


def test_the_condition_is_that_of_every_part():
    method = pendulum(TURN + DRAG, [TURN + a * DRAG, (1 - a) * DRAG], params={a: 0.5})
    holds = [bool(method.condition.subs(a, value)) for value in (-0.1, 0, 0.5, 1, 1.1)]
    assert holds == [False, True, True, True, False]


def test_a_pickle_gives_the_same_module():
    for method in (
        pendulum(TURN + a * DRAG, [TURN, a * DRAG], forcing=[0, sp.sin(t)], time=t),
        dgsym.derive(**spin_ring(6), splitting="blocks", order=6),
    ):
        assert pickle.loads(pickle.dumps(method)).source() == method.source()


@pytest.mark.parametrize(
    ("L", "splitting", "options", "message"),
    [
        (TURN + DRAG, [TURN, 2 * DRAG], {}, r"do not add up to L: at \[1, 1\] their sum is -2"),
        (TURN, [TURN, DRAG], {}, "do not add up to L"),
        (TURN + DRAG, [TURN + 2 * DRAG, -DRAG], {}, r"splitting\[1\] has the wrong sign"),
        (TURN, [[[0, 1], [0, 0]], [[0, 0], [-1, 0]]], {}, r"splitting\[0\] has the wrong sign"),
        (TURN + a * DRAG, [TURN, a * DRAG], {"order": 4}, r"backwards.*\[1\] is not.*collocation"),
        (-1, "blocks", {"order": 6}, "backwards.*skew.*L is not.*collocation"),
        (TURN, [TURN], {"order": 8}, "order is 8, with splitting. Use one of 2, 4, 6"),
        (TURN, [TURN], {"stiff": True}, "splitting cannot be combined with stiff=True"),
        (TURN, [TURN], {"constraints": [q]}, "splitting cannot be combined with constraints"),
        (-dgsym.inverse(sp.eye(2)), "blocks", {}, "splitting cannot be combined.*an inverse"),
        (-1, [-dgsym.inverse(sp.eye(2))], {}, "splitting cannot be combined with an inverse"),
        (TURN, [TURN], {"gradient": "avf"}, "splitting cannot be combined with gradient"),
        (TURN, [TURN], {"L_tilde": "end"}, "splitting cannot be combined with L_tilde"),
        (TURN, [TURN, sp.zeros(3)], {}, r"splitting\[1\] is 3x3"),
        *((TURN, bad, {}, "Use a list of parts") for bad in ([], "sites", TURN, True)),
    ],
)
def test_what_cannot_be_right_is_refused(L, splitting, options, message):
    with pytest.raises(dgsym.DerivationError, match=message):
        pendulum(L, splitting, **options)


@pytest.mark.parametrize(
    ("options", "flags", "order", "splits"),
    [
        ("{'splitting': [L], 'order': 6}", {}, 6, True),
        ("{'splitting': [L]}", {"order": 4}, 4, True),
        ("{'splitting': [L]}", {"order": 8}, 8, False),
        ("{'splitting': [L], 'order': 4}", {"stiff": True}, 5, False),
        ("{'splitting': [L], 'order': 4}", {"gradient": "avf"}, 2, False),
        ("{'order': 4}", {"splitting": "blocks"}, 4, True),
        ("{'order': 8}", {"splitting": "blocks"}, 2, True),
        ("{'gradient': 'avf'}", {"splitting": "blocks", "order": 6}, 6, True),
    ],
)
def test_a_flag_drops_only_the_options_that_it_excludes(tmp_path, options, flags, order, splits):
    (path := tmp_path / "system.py").write_text(
        "import sympy as sp\nstates = q, p = sp.symbols('q p')\n"
        f"f, V, L = None, p**2 + q**4, [[0, 1], [-1, 0]]\noptions = {options}\n"
    )
    method, _ = load(path, flags)
    assert method.order == order and ("splitting method" in str(method)) == splits


def test_a_large_system_whose_substeps_are_not_small_is_refused():
    x = sp.symbols("x:201")
    V, chain = sp.Add(*(v**2 for v in x)), scipy.sparse.eye_array(201, k=1)
    with pytest.raises(dgsym.DerivationError, match="splitting, one substep couples 201 states"):
        dgsym.derive(None, V, chain - chain.T, states=x, splitting="blocks")
    with pytest.raises(dgsym.DerivationError, match="splitting cannot be combined with a function"):
        dgsym.derive(None, V + sp.exp(sp.Add(*x)), -1, states=x, splitting="blocks")
