import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import dgsym
from tests.support import method_of, stepper_of

q, p, c, k = sp.symbols("q p c k")


def oscillator(**options):
    V, L = (q**2 + p**2) / 2, [[0, 1], [-1, -c]]
    return dgsym.derive([p, -q - c * p], V, L, params={c: 0}, **options).compile()


@pytest.fixture(scope="module")
def order_2():
    return oscillator()


@pytest.fixture(scope="module")
def order_8():
    return oscillator(order=8)


@pytest.fixture(scope="module")
def blow_up():
    """q' = k q^2, which reaches infinity at t = 1 / (k q0)."""
    return dgsym.derive(k * q**2, -(q**3) / 3, -k, states=[q], params={k: 1}).compile()


def run(stepper, t_span, y0, params=None, **options):
    method = dgsym.scipy_solver(stepper, params)
    return solve_ivp(stepper.rhs, t_span, y0, method=method, **options)


def circle(t):
    return np.array([np.cos(t), -np.sin(t)])


@pytest.mark.parametrize("end", [10, -10])
@pytest.mark.parametrize("name, error", [("order_2", 1e-3), ("order_8", 1e-5)])
def test_three_events_at_odd_multiples_of_half_pi(request, name, error, end):
    result = run(request.getfixturevalue(name), (0, end), [1, 0], events=lambda t, y: y[0])
    assert result.success and result.t[-1] == end
    expected = np.sign(end) * np.pi / 2 * np.array([1, 3, 5])
    np.testing.assert_allclose(result.t_events[0], expected, rtol=0, atol=error)


@pytest.mark.parametrize("options", [{"h": 0.1}, {"rtol": 1e-4, "atol": [1e-6, 1e-7]}])
def test_the_steps_are_those_of_solve(options):
    duffing, params = stepper_of("duffing"), {"a": 0.3}
    result = run(duffing, (0, 5.05), [0.3, 0], params, dense_output=True, **options)
    solution = duffing.solve((0, 5.05), [0.3, 0], params=params, **options)
    assert np.array_equal(result.t, solution.t)
    assert np.array_equal(result.y, solution.y)
    assert np.array_equal(result.sol(result.t), solution.y)
    assert result.nfev == solution.stats.iterations


@pytest.mark.parametrize("name, order, h", [("order_2", 2, 0.1), ("order_8", 8, 1.0)])
@pytest.mark.parametrize("end", [4, -4])
def test_dense_output_has_the_order_of_the_method(request, name, order, h, end):
    times, errors = np.linspace(0, end, 173), []
    for size in (h, h / 2):
        result = run(request.getfixturevalue(name), (0, end), [1, 0], h=size, t_eval=times)
        errors.append(np.abs(result.y - circle(times)).max())
        np.testing.assert_allclose(np.hypot(*result.y), 1, rtol=1e-14)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)


def test_adaptive_dense_output_is_as_accurate_as_the_steps(order_8):
    result = run(order_8, (0, 20), [1, 0], rtol=1e-10, atol=1e-10, dense_output=True)
    times = np.linspace(-0.1, 20.1, 301)
    at_steps = np.abs(result.y - circle(result.t)).max()
    assert np.abs(result.sol(times) - circle(times)).max() < 2 * at_steps < 1e-8
    assert result.sol(1.0).shape == (2,)
    with pytest.raises(ValueError, match="t must be a finite"):
        result.sol(np.nan)


@pytest.mark.parametrize("options", [{}, {"h": 0.5}])
def test_a_terminal_event_ends_an_infinite_span(order_8, options):
    def rising(t, y):
        return y[0]

    rising.terminal, rising.direction = True, 1
    result = run(order_8, (0, np.inf), [1, 0], events=rising, **options)
    assert result.status == 1
    assert result.t[-1] == pytest.approx(1.5 * np.pi, abs=1e-5)


def test_dense_output_follows_a_forcing_in_time():
    t = sp.Symbol("t")
    push = 2 * sp.cos(t)
    driven = dgsym.derive(push - q, q**2 / 2, -1, forcing=push, time=t).compile()
    times = np.linspace(1, 4, 47)
    exact = np.cos(times) + np.sin(times)
    result = run(driven, (1, 4), exact[:1], h=0.01, t_eval=times)
    np.testing.assert_allclose(result.y[0], exact, rtol=0, atol=2e-5)


def test_an_infinite_span_at_rest_fails_instead_of_hanging(order_2):
    result = run(order_2, (0, np.inf), [0, 0])
    assert result.status == -1 and "no event" in result.message


def test_first_step_and_max_step(order_8):
    steps = np.diff(run(order_8, (0, 3), [1, 0], first_step=0.01, max_step=0.125).t)
    assert steps[0] == 0.01
    assert steps.max() == pytest.approx(0.125, rel=1e-12)


def test_an_empty_span_gives_the_start(order_2):
    result = run(order_2, (1, 1), [1, 0], dense_output=True)
    assert result.success and result.sol(1).tolist() == [1, 0]


def test_failure_is_a_status_and_keeps_the_part_before(blow_up):
    result = run(blow_up, (0, 2), [1], rtol=1e-3)
    assert result.status == -1 and not result.success
    assert "blow up" in result.message
    assert result.t[-1] == pytest.approx(1, abs=0.02)
    assert result.y[0, -1] > 1e6


def test_split_steps_warn_once(blow_up):
    with pytest.warns(RuntimeWarning, match="Split steps, the first at t = 0:") as caught:
        result = run(blow_up, (0, 2), [1], h=1)
    assert result.status == -1
    assert [warning.filename for warning in caught] == [__file__]


def test_a_rise_warns_once(order_2):
    with pytest.warns(RuntimeWarning, match="V rose in the step from t = 0:") as caught:
        assert run(order_2, (0, 1), [0, 1], {"c": -1}, h=0.1).success
    assert len(caught) == 1


@pytest.mark.parametrize(
    "options, message",
    [
        ({"h": 0.1, "rtol": 1e-3}, "Pass one kind"),
        ({"h": 0.1, "first_step": 0.1}, "first_step for adaptive"),
        ({"first_step": 0}, "first_step is 0"),
        ({"first_step": 2}, "within t_span"),
        ({"max_step": -1}, "max_step is -1"),
        ({"atol": [1, 1, 1]}, "atol has shape"),
        ({"args": ({"c": 0.1},)}, r"give the parameters to scipy_solver"),
    ],
)
def test_bad_options_are_named(order_2, options, message):
    with pytest.raises(ValueError, match=message):
        run(order_2, (0, 1), [1, 0], **options)


def test_bad_arguments_are_named(order_2):
    with pytest.raises(ValueError, match="y0 has shape"):
        run(order_2, (0, 1), [1, 0, 0])
    with pytest.raises(ValueError, match="y0 cannot start a run"):
        run(order_2, (0, 1), [1e200, 0])
    with pytest.raises(ValueError, match="Did you mean 'c'"):
        dgsym.scipy_solver(order_2, {"cc": 1})
    with pytest.raises(ValueError, match=r"not a Method. Call its compile\(\)"):
        dgsym.scipy_solver(method_of("duffing"))
    with pytest.warns(UserWarning, match="no effect on this solver: `jac`"):
        run(order_2, (0, 1), [1, 0], jac=None)


@pytest.mark.parametrize("y0", [[1, 0], [0, 0]])
def test_the_users_own_function_may_stand_for_rhs(order_2, y0):
    method = dgsym.scipy_solver(order_2._module, {c: 2})
    result = solve_ivp(lambda t, y: [y[1], -y[0] - 2 * y[1]], (0, 3), y0, method, vectorized=True)
    assert result.y[0, -1] == pytest.approx(y0[0] * 4 * np.exp(-3), abs=1e-4)
