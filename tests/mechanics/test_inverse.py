"""An inverse in L, against solves by numpy."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg
import sympy as sp
from scipy.integrate import solve_ivp

import dgsym
from benchmarks.mechanisms import cahn_hilliard, element_matrices
from dgsym import inverse

a, b, t = sp.symbols("a b t")
TIGHT = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-13}


def heat(nodes, **options):
    (M, K), u = element_matrices(nodes), sp.MatrixSymbol("u", nodes, 1)
    V = sum((u[i] - u[(i + 1) % nodes]) ** 2 for i in range(nodes)) / 2
    return dgsym.derive(None, V, -inverse(M), states=u, **options), M.toarray(), K.toarray()


@pytest.mark.parametrize("nodes", [6, 60])
@pytest.mark.parametrize("stiff", [False, True])
def test_the_heat_equation_with_a_consistent_mass(nodes, stiff):
    method, M, K = heat(nodes, stiff=stiff)
    start = np.random.default_rng(0).uniform(0, 1, nodes)
    exact = scipy.linalg.expm(-2 * np.linalg.solve(M, K)) @ start
    assert method.order == (5 if stiff else 4)
    assert method.condition is sp.true
    for steps in ({"rtol": 1e-9}, {"h": 0.01}):
        run = method.compile().solve((0, 2), start, **steps)
        assert run.y[:, -1] == pytest.approx(exact, abs=1e-8)
    long = method.compile().solve((0, 1e4), start, h=1e3)
    assert np.diff(long.V).max() < 1e-15
    assert long.y.sum(axis=0) == pytest.approx(start.sum(), rel=1e-12)


@pytest.mark.parametrize("stiff", [False, True])
def test_cahn_hilliard_with_finite_elements(stiff):
    M, K = (matrix.toarray() for matrix in element_matrices(40))
    L = -np.linalg.solve(M, np.linalg.solve(M, K).T)
    start = np.random.default_rng(0).uniform(-0.3, 0.5, 40)
    exact = solve_ivp(lambda _, c: L @ (c**3 - c + 2 * K @ c), (0, 5), start, **TIGHT).y[:, -1]
    stepper = cahn_hilliard(40, stiff=stiff).compile()
    assert stepper.solve((0, 5), start, rtol=1e-9).y[:, -1] == pytest.approx(exact, abs=1e-7)
    run = stepper.solve((0, 500), start, h=2.0)
    assert np.diff(run.V).max() < 1e-14
    assert run.y.sum(axis=0) == pytest.approx(start.sum(), abs=1e-12)


@pytest.mark.parametrize("stiff", [False, True])
def test_an_E_whose_diagonal_passes_through_zero(stiff):
    E, S = sp.Matrix([[sp.cos(a), -2 * sp.sin(a)], [sp.sin(a), sp.cos(a)]]), [[0, 1], [-1, -0.1]]
    V, push = b**2 / 2 - sp.cos(a), sp.Matrix([sp.cos(t), 0])
    options = {"states": [a, b], "forcing": push, "time": t, "stiff": stiff}
    stepper = dgsym.derive(None, V, inverse(E) @ S @ inverse(E).T, **options).compile()
    f = E.inv() * sp.Matrix(S) * E.inv().T * sp.Matrix([sp.sin(a), b]) + push
    rates, start = sp.lambdify((t, (a, b)), [*f]), [np.pi / 2, 4.0]
    assert stepper.rhs(0.3, start) == pytest.approx(rates(0.3, start), rel=1e-14)
    run = stepper.solve((0, 4), start, rtol=1e-10)
    assert run.y[:, -1] == pytest.approx(
        solve_ivp(rates, (0, 4), start, **TIGHT).y[:, -1], abs=1e-7
    )
    coarse = stepper.solve((0, 4), start, h=0.1)
    assert coarse.V - coarse.V[0] == pytest.approx(coarse.work - coarse.dissipation, abs=1e-13)


def test_a_mass_matrix_that_is_set_at_run_time():
    M, (mass, _) = sp.MatrixSymbol("M", 20, 20), element_matrices(20)
    u, i = sp.IndexedBase("u", shape=20), sp.Symbol("i")
    V = sp.Sum(u[i] ** 2 / 2, (i, 0, 19)) + sp.Sum(u[i], (i, 0, 19)) ** 4 / 4
    method = dgsym.derive(None, V, -inverse(M), states=u, params={M: mass}, stiff=True)
    start, masses = np.linspace(0, 0.2, 20), [mass, 3 * mass]
    batch = method.compile().solve_batch((0, 1), start, params={"M": masses}, rtol=1e-9)
    for member, matrix in zip(batch.y, masses, strict=True):
        L = -np.linalg.inv(matrix.toarray())
        exact = solve_ivp(lambda _, v, L=L: L @ (v + v.sum() ** 3), (0, 1), start, **TIGHT)
        assert member[:, -1] == pytest.approx(exact.y[:, -1], abs=1e-8)
    with pytest.raises(ValueError, match=r"mass matrix.* is singular there"):
        method.compile().solve((0, 1), start, params={"M": element_matrices(20)[1]})
    assert pickle.loads(pickle.dumps(method)).source() == method.source()


def test_an_inverse_with_constraints():
    u = sp.Matrix(sp.symbols("u:6"))
    M, K = (matrix.toarray() for matrix in element_matrices(6))
    K += np.diag(np.arange(6.0))
    norm = u.dot(sp.Matrix(M) * u) - 1
    method = dgsym.derive(
        None, u.dot(sp.Matrix(K) * u) / 2, -inverse(M), states=u, constraints=norm
    )
    stepper = method.compile()
    run = stepper.solve((0, 30), stepper.project(np.ones(6)))
    assert 2 * run.V[-1] == pytest.approx(scipy.linalg.eigvalsh(K, M)[0])


def test_hidden_constraints_behind_an_inverse():
    states = x, y, u, v = sp.symbols("x y u v")
    E, S = sp.diag(1, 1, sp.Matrix([[2, 1], [1, 3]])), np.kron([[0, 1], [-1, 0]], np.eye(2))
    V, options = u**2 + u * v + 3 * v**2 / 2 + y, {"constraints": [x**2 + y**2 - 1]}
    method = dgsym.derive(None, V, inverse(E) @ S @ inverse(E).T, states=states, **options)

    def rates(_, state):  # the angle's mass is 2 + sin^2 + sin(2 angle)
        q, w = state
        mass, slope = 2 + np.sin(q) ** 2 + np.sin(2 * q), np.sin(2 * q) + 2 * np.cos(2 * q)
        return w, -(np.sin(q) + slope * w**2 / 2) / mass

    angle = solve_ivp(rates, (0, 3), [np.pi / 2, 0], **TIGHT).y[0, -1]
    end = method.compile().solve((0, 3), [1, 0, 0, 0], rtol=1e-10).y[:2, -1]
    assert end == pytest.approx([np.sin(angle), -np.cos(angle)], abs=1e-7)


def test_the_sign_comes_from_the_middle_factor():
    E, V, d = sp.Matrix([[1, a], [0, 2]]), a**2 + b**2, sp.Symbol("d")

    def derived(L):
        return dgsym.derive(None, V, L, states=[a, b])

    assert derived(inverse(E) * sp.Matrix([[0, 1], [-1, 0]]) * inverse(E.T)).conservative
    assert derived(inverse(E) @ [[0, 1], [-1, -d]] @ inverse(E).T).condition == (d >= 0)
    assert derived(-inverse(E) @ inverse(E).T / 2).condition is sp.true
    method = derived(-d * inverse(np.array([[2, 1], [1, 2]])))
    assert method.condition == (d >= 0)
    assert sp.expand(method.f - method.L.doit() * sp.Matrix([2 * a, 2 * b])).is_zero_matrix
    assert dgsym.derive(method.f, V, -d * inverse([[2, 1], [1, 2]]), states=[a, b]).order == 4
    with pytest.raises(dgsym.DerivationError, match="wrong sign"):
        derived(inverse([[2, 1], [1, 2]]))


def test_a_module_runs_without_dgsym(tmp_path):
    u = sp.Matrix([a, b])
    L = -inverse([[2, 1], [1, 2]])
    method = dgsym.derive(None, a, L, states=u, constraints=[u.dot(u) - 1])
    method.write(tmp_path / "circle.py")
    script = (
        "import sys; sys.modules['dgsym'] = None; import circle\n"
        "run = circle.solve((0, 60), circle.project([0, 3]))\n"
        "print(run.y[0, -1], run.multipliers[0, -1])"
    )
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert [*map(float, result.stdout.split())] == pytest.approx([-1, 0.5]), result.stderr
