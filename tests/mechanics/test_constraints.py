"""Constraints: orders, what is kept, multipliers, `project`, and large systems."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import dgsym
from benchmarks.mechanisms import cartesian_chain, cartesian_state, chain_in_angles

t, g, m, length, d = sp.symbols("t g m l d")
x, y = (sp.Function(name)(t) for name in "xy")
SPEED = x.diff(t) ** 2 + y.diff(t) ** 2


@cache
def pendulum(damped=False, **options):
    return dgsym.from_lagrangian(
        m * SPEED / 2 - m * g * y,
        [x, y],
        constraints=[x**2 + y**2 - length**2],
        damping=d * SPEED / 2 if damped else None,
        params={g: 9.81, m: 1, length: 1} | ({d: 0.5} if damped else {}),
        **options,
    ).compile()


def swing(angle, end, drag=0.0):
    """The angle form, in Cartesian states."""

    def rates(_, state):
        return state[1], -9.81 * np.sin(state[0]) - drag * state[1]

    run = solve_ivp(rates, (0, end), [angle, 0], "DOP853", rtol=3e-14, atol=1e-15)
    return cartesian_state(run.y[:, -1])


def offsets(states):
    X, Y, U, W = states
    return max(abs(X**2 + Y**2 - 1).max(), abs(X * U + Y * W).max())


START = cartesian_state([2.0, 0.0])


@pytest.mark.parametrize(
    ("order", "h"), [(2, 0.01), (4, 0.02), (6, 0.04), (8, 0.08), (1, 0.001), (3, 0.01), (5, 0.02)]
)
def test_the_order_against_the_angle_form(order, h):
    stepper, exact = pendulum(order=order, stiff=order % 2 == 1), swing(2.0, 2.0)
    runs = [stepper.solve((0, 2), START, h=size) for size in (h, h / 2)]
    coarse, fine = (abs(run.y[:, -1] - exact).max() for run in runs)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.3)
    assert offsets(runs[0].y) < 1e-14
    assert np.diff(runs[0].V).max() < 1e-14


@pytest.mark.parametrize("order", [2, 4, 8])
def test_energy_and_both_constraints_over_100_000_steps(order):
    run = pendulum(order=order, stiff=False).solve((0, 2000), START, h=0.02)
    assert run.stats.steps == 100_000
    assert abs(run.V - run.V[0]).max() < 1e-12
    assert offsets(run.y) < 1e-12


@pytest.mark.parametrize("stiff", [False, True])
def test_adaptive_steps_with_damping_and_then_to_rest(stiff):
    stepper = pendulum(damped=True, stiff=stiff)
    run = stepper.solve((0, 3), START, rtol=1e-9, dense_output=True)
    assert run.y[:, -1] == pytest.approx(swing(2.0, 3.0, 0.5), abs=1e-6)
    assert run.sol(1.234) == pytest.approx(swing(2.0, 1.234, 0.5), abs=1e-6)
    assert offsets(run.y) < 1e-14
    assert np.diff(run.V).max() < 0
    rest = stepper.solve((0, np.inf), START)
    assert rest.ending == "rest"
    assert rest.y[:, -1] == pytest.approx([0, -1, 0, 0], abs=1e-5)
    late = stepper.solve((0, 400), START).y[:, -1]  # whose velocities are only rounding
    assert stepper.solve((0, 1), late).y[:, -1] == pytest.approx(late, abs=1e-7)


def test_a_rods_multiplier_gives_its_tension():
    params = {m: 3.0, length: 2.0}
    run = pendulum().solve((0, 3), 2 * START, params=params)
    _, Y, U, W = run.y
    tension = 3.0 * ((U**2 + W**2) / 2.0 - 9.81 * Y / 2.0)
    assert run.multipliers.shape == (1, len(run.t))
    assert 2 * 2.0 * run.multipliers[0] == pytest.approx(tension, abs=1e-11)


@pytest.mark.parametrize("stiff", [False, True])
@pytest.mark.parametrize(("mass", "size", "tick"), [(1e-26, 1e-10, 1e-13), (1e24, 1e11, 1e7)])
def test_real_units_change_nothing(mass, size, tick, stiff):
    stepper, units = pendulum(damped=True, stiff=stiff), np.repeat([size, size / tick], 2)
    params = {m: mass, length: size, g: 9.81 * size / tick**2, d: 0.5 * mass / tick}
    plain = stepper.solve((0, 2), START)
    run = stepper.solve((0, 2 * tick), stepper.project(1.01 * START * units, params), params=params)
    assert run.y[:, -1] / units == pytest.approx(plain.y[:, -1], abs=1e-5)
    assert run.stats.steps == pytest.approx(plain.stats.steps, rel=0.1)


def test_a_start_off_the_constraints_names_project():
    stepper = pendulum()
    for start in ([1.1, 0, 0, 0], [1, 0, 1e-9, 1], [0, 0, 0, 0]):
        with pytest.raises(ValueError, match=r"off the constraints.*project"):
            stepper.solve((0, 1), start)
    with pytest.raises(ValueError, match="project"):
        stepper.step([1.1, 0, 0, 0], 0.1)
    assert stepper.solve((0, 1), [np.sin(np.pi), 1, 2, 0]).ending == "end"
    hanging = stepper.solve((0, 100), [0, -1, 0, 0])
    assert hanging.y[:, -1] == pytest.approx([0, -1, 0, 0], abs=1e-12)
    assert hanging.stats.steps < 200


def test_project_moves_the_position_and_then_the_velocity():
    stepper = pendulum()
    assert stepper.project([3, 4, 0, 0]) == pytest.approx([0.6, 0.8, 0, 0], abs=1e-15)
    assert stepper.project([0, -1.1, 2, 0.3]) == pytest.approx([0, -1, 2, 0], abs=1e-15)
    assert (stepper.project(START) == START).all()
    with pytest.raises(ValueError, match="No state on the constraints"):
        stepper.project([0, 0, 0, 0])


def test_project_takes_an_ensemble_whose_velocities_come_back_by_their_symbols():
    near, radii = [[3, 4, 0, 0], [0, 2, 1, 1], [-1, 0, 0, 5]], [1, 1, 2]
    starts = pendulum().project(near, {length: radii})
    assert starts == pytest.approx(np.array([[0.6, 0.8, 0, 0], [0, 1, 1, 0], [-2, 0, 0, 5]]))
    assert pendulum().project(near[:1]).shape == (1, 4)
    with pytest.raises(ValueError, match=r"near y\[1\]"):
        pendulum().project([near[0], [0, 0, 0, 0]])
    batch = pendulum().solve_batch((0, 1), starts, params={length: radii})
    assert (batch[y.diff(t)] == batch.y[:, 3]).all()
    sol = pendulum().solve((0, 1), starts[0])
    assert (sol[x.diff(t)] == sol.y[2]).all()
    with pytest.raises(KeyError, match="is not a state"):
        sol[x.diff(t, 2)]


def test_batches_sweeps_pickles_and_the_kernel():
    stepper, starts = pendulum(), [cartesian_state([a, 0.0]) for a in (1.0, 2.0)]
    with pytest.warns(RuntimeWarning, match="project"):
        batch = stepper.solve_batch((0, 1), [*starts, [2, 0, 0, 0]], rtol=1e-10)
    assert batch.y[1, :, -1] == pytest.approx(swing(2.0, 1.0), abs=1e-7)
    assert batch.ending.tolist() == ["end", "end", "failed"]
    with ThreadPoolExecutor(2) as pool:
        swept = dgsym.sweep(stepper, (0, 1), starts, executor=pool, rtol=1e-10)
    assert (swept.y == batch.y[:2]).all()
    z, params = np.empty(4), np.array([*stepper.PARAMS.values()])
    assert stepper.step_kernel(0.0, START, 0.05, params, z) == 0
    assert z == pytest.approx(stepper.step(START, 0.05), abs=1e-14)
    run = pickle.loads(pickle.dumps(stepper)).solve((0, 1), START)
    assert (pickle.loads(pickle.dumps(run)).multipliers == run.multipliers).all()


def test_a_reset_must_keep_the_constraints():
    e = sp.Symbol("e")
    wall = dgsym.Event(x, direction=-1, reset={x.diff(t): -x.diff(t), y.diff(t): e})
    stepper = pendulum(events=(wall,))
    run = stepper.solve((0, 3), START, params={e: 0})
    assert len(run.t_events[0]) == 2
    assert run.y[0].min() > -1e-12
    with pytest.raises(dgsym.StepError, match="let any reset keep them"):
        stepper.solve((0, 3), START, params={e: 1})


def test_hidden_constraints_of_a_hamiltonian_system():
    q1, q2, p1, p2 = states = sp.symbols("q1 q2 p1 p2")
    V, L = (p1**2 + p2**2) / 2 + 9.81 * q2, np.kron([[0, 1], [-1, -0.5]], np.eye(2))
    rod, rate = sp.sqrt(q1**2 + q2**2) - 1, q1 * p1 + q2 * p2
    for constraints in ([rod], [rod, rate]):
        method = dgsym.derive(None, V, L, states=states, constraints=constraints, order=6)
        run = method.compile().solve((0, 3), START, h=0.01)
        assert run.y[:, -1] == pytest.approx(swing(2.0, 3.0, 0.5), abs=1e-9)
        assert offsets(run.y) < 1e-14
        assert len(run.multipliers) == len(constraints)


@pytest.mark.parametrize("stiff", [False, True])
def test_a_driven_bead_on_a_curved_wire_keeps_its_books(stiff):
    options = {"constraints": [y - sp.cosh(x)], "damping": SPEED / 10, "stiff": stiff}
    method = dgsym.from_lagrangian(SPEED / 2 - y, [x, y], forces=[sp.sin(t), 0], **options)

    def along_the_wire(time, state):  # x is the asinh of the arc length
        arc, speed = state
        return speed, (np.sin(time) - arc) / np.hypot(1, arc) - speed / 5

    arc = solve_ivp(along_the_wire, (0, 5), [np.sinh(1), 0], rtol=1e-12, atol=1e-12).y[0, -1]
    stepper, start = method.compile(), [1, np.cosh(1), 0, 0]
    assert stepper.solve((0, 5), start, h=0.01).y[0, -1] == pytest.approx(np.arcsinh(arc), abs=1e-8)
    run = stepper.solve((0, 20), start, h=0.4)
    assert run.V - run.V[0] == pytest.approx(run.work - run.dissipation, abs=1e-13)
    assert run.y[1] == pytest.approx(np.cosh(run.y[0]), abs=1e-14)


@pytest.mark.parametrize(("stiff", "root"), [(False, False), (True, False), (True, True)])
def test_a_large_flow_on_the_sphere_finds_the_lowest_mode(stiff, root):
    n, i = 44, sp.Symbol("i")
    u = sp.IndexedBase("u", shape=n)
    V = (u[0] ** 2 + u[n - 1] ** 2 + sp.Sum((u[i + 1] - u[i]) ** 2, (i, 0, n - 2))) / 2
    square = sp.Sum(u[i] ** 2, (i, 0, n - 1))
    sphere = 2 * sp.sqrt(square) - 2 if root else square - 1
    stepper = dgsym.derive(None, V, -1, states=u, constraints=[sphere], stiff=stiff).compile()
    run = stepper.solve((0, np.inf if stiff else 1500), stepper.project(np.linspace(1, 2, n)))
    mode = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
    assert run.y[:, -1] == pytest.approx(mode / np.linalg.norm(mode), abs=1e-6)
    assert -2 * run.multipliers[0, -1] == pytest.approx(2 - 2 * np.cos(np.pi / (n + 1)))
    assert abs((run.y**2).sum(axis=0) - 1).max() < 1e-14
    assert np.diff(run.V).max() < 1e-16


def test_a_constraint_that_L_keeps_by_itself():
    spin = sp.Matrix(sp.symbols("a b c"))
    L, V = spin.hat() + spin.hat() ** 2 / 10, -spin[2]
    options = {"states": spin, "constraints": [spin.dot(spin) - 1]}
    stepper = dgsym.derive(None, V, L, **options).compile()
    run = stepper.solve((0, 10), stepper.project([2, 0, 0]), rtol=1e-9)
    assert run.y[2] == pytest.approx(np.tanh(run.t / 10), abs=1e-7)
    assert abs((run.y**2).sum(axis=0) - 1).max() < 1e-14
    with pytest.raises(dgsym.DerivationError, match="by itself"):
        dgsym.derive(None, V, L, stiff=True, **options)


@pytest.mark.parametrize("stiff", [False, True])
def test_a_chain_in_loops_agrees_with_its_angle_form(stiff):
    start = np.r_[np.linspace(0.3, 1, 5), np.zeros(5)]
    angles = dgsym.from_lagrangian(*chain_in_angles(5), order=8).compile()
    exact = cartesian_state(angles.solve((0, 1), start, rtol=1e-12).y[:, -1])
    run = cartesian_chain(5, stiff=stiff).compile().solve((0, 1), cartesian_state(start), rtol=1e-9)
    assert run.y[:, -1] == pytest.approx(exact, abs=1e-6)


def test_a_constraint_that_turns_singular_stops_the_run():
    cusp = dgsym.from_lagrangian(SPEED / 2 - x, [x, y], constraints=[y**2 - x**3]).compile()
    with pytest.raises(dgsym.StepError, match="constraints are singular") as error:
        cusp.solve((0, 5), [1, 1, 0, 0])
    before = error.value.solution
    assert before.y[0, -1] == pytest.approx(0, abs=1e-4)
    assert before.V == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("steps", [{}, {"h": 0.01}, {"h": 0.07}])
def test_a_step_may_not_jump_over_the_tip_of_a_cone(steps):
    z = sp.Function("z")(t)
    lagrangian, cone = (SPEED + z.diff(t) ** 2) / 2 - z, x**2 + y**2 - z**2
    stepper = dgsym.from_lagrangian(lagrangian, [x, y, z], constraints=[cone]).compile()
    with pytest.raises(dgsym.StepError, match="constraints are singular") as error:
        stepper.solve((0, 4), [0.6, 0.8, 1, 0, 0, 0], **steps)
    before = error.value.solution
    assert before.y[2] == pytest.approx(1 - before.t**2 / 4, abs=1e-9)
    assert before.t[-1] <= 2


def test_a_rigid_body_in_unit_quaternions_has_mass_only_along_its_constraint():
    e = a, b, c, s = [sp.Function(f"e{i}")(t) for i in range(4)]
    spin = 2 * sp.Matrix([[-b, a, s, -c], [-c, -s, a, b], [-s, c, -b, a]]) * sp.Matrix(e).diff(t)
    inertia, unit = np.array([6, 8, 3]), sum(q**2 for q in e) - 1
    kinetic = sum(moment * w**2 for moment, w in zip(inertia, spin, strict=True)) / 2
    body = dgsym.from_lagrangian(kinetic, e, constraints=[unit]).compile()
    sol = body.solve((0, 0.5), [1, 0, 0, 0, 0, 0.5, 1, 1], rtol=1e-10)
    euler = solve_ivp(
        lambda _, w: np.cross(inertia * w, w) / inertia, (0, 0.5), [1, 2, 2], rtol=1e-12, atol=1e-12
    )
    end = sp.lambdify([[*e, *(q.diff(t) for q in e)]], list(spin))(sol.y[:, -1])
    assert end == pytest.approx(euler.y[:, -1], abs=1e-8)
    assert np.ptp(sol.V) < 1e-13


@pytest.mark.parametrize(
    ("kinetic", "more"),
    [
        (SPEED / 2 + m * sp.Function("a")(t).diff(t) ** 2, True),
        (SPEED / 2 - (x * x.diff(t) + y * y.diff(t)) ** 2 / 2, False),
    ],
    ids=["an angle whose inertia is zero", "a mass that is singular on the circle alone"],
)
def test_mass_across_the_constraints_changes_neither_motion_nor_tension(kinetic, more):
    a = sp.Function("a")(t)
    constraints = [x**2 + y**2 - 1, *[a - x * y] * more]
    method = dgsym.from_lagrangian(
        kinetic - 9.81 * y,
        [x, y, *[a] * more],
        constraints=constraints,
        params={m: 0} if more else {},
    )
    stepper = method.compile()
    start = [*START[:2], *[START[0] * START[1]] * more, *[0] * (2 + more)]
    sol = stepper.solve((0, 2), start, rtol=1e-10)
    end = [sol[key][-1] for key in (x, y, x.diff(t), y.diff(t))]
    assert end == pytest.approx(swing(2.0, 2), abs=1e-7)
    tension = sol[x.diff(t)] ** 2 + sol[y.diff(t)] ** 2 - 9.81 * sol[y]
    assert 2 * sol.multipliers[0] == pytest.approx(tension, abs=1e-9)


@pytest.mark.parametrize("inertia", [1, 1e-3, 1e-7])
def test_a_link_that_never_turns_does_not_hold_the_steps_down(inertia):
    """In a parallelogram, its angle is the rounding of what cancels between the other two."""
    run = parallelogram().solve((0, 2), [-1, 0, -1, 0, 0, 0], params={m: inertia})
    exact = solve_ivp(
        lambda _, s: [s[1], -9.81 * 2 / (2 + inertia) * np.cos(s[0])],
        (0, 2),
        [-1, 0],
        rtol=1e-11,
        atol=1e-12,
    )
    assert run.y[[0, 3], -1] == pytest.approx(exact.y[:, -1], abs=1e-4)
    assert abs(run.y[1]).max() < 1e-12 and run.stats.steps + run.stats.rejections < 100


@cache
def parallelogram():
    a, b, c = angles = [sp.Function(name)(t) for name in "abc"]
    crank, coupler, rocker = (sp.Matrix([sp.cos(angle), sp.sin(angle)]) for angle in (a, b, c))
    joints = [crank, crank + 2 * coupler]
    lagrangian = (
        sum(P.diff(t).dot(P.diff(t)) / 2 - 9.81 * P[1] for P in joints) + m * c.diff(t) ** 2 / 2
    )
    loop = joints[1] - rocker - sp.Matrix([2, 0])
    return dgsym.from_lagrangian(lagrangian, angles, constraints=list(loop)).compile()
