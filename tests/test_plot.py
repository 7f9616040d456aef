import importlib
import subprocess
import sys
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

from dgsym import plot
from dgsym.plot_input import label
from tests.support import stepper_of


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def duffing():
    return stepper_of("duffing")


@pytest.fixture(scope="module")
def solution(duffing):
    return duffing.solve((0, 10), [0.3, 0], h=0.05)


def duffing_V(q, p, b=100):
    return (p**2 - q**2 + b * q**4 / 2) / 2


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()] if ax.get_legend() else []


def marks(ax):
    return [point for dots in ax.collections for point in dots.get_offsets().tolist()]


def test_trajectory_draws_each_state_under_its_symbol(solution, ax):
    assert plot.trajectory(solution, ax=ax) is ax
    assert legend(ax) == ["$q$", "$p$"] and ax.get_xlabel() == "$t$"
    assert np.array_equal([line.get_ydata() for line in ax.lines], solution.y)


@pytest.mark.parametrize("states", ["p", sp.Symbol("p"), 1, -1, ["p"]])
def test_trajectory_of_one_state(solution, ax, states):
    plot.trajectory(solution, states, ax=ax, label="run", lw=3)
    assert (ax.get_ylabel(), legend(ax), ax.lines[0].get_linewidth()) == ("$p$", ["run"], 3)
    assert np.array_equal(ax.lines[0].get_xydata().T, [solution.t, solution["p"]])


def test_without_ax_there_is_a_new_figure(solution):
    first, second = plot.trajectory(solution), plot.lyapunov(solution)
    assert first.figure is not second.figure
    plt.close("all")


def test_an_ensemble_is_one_line_with_gaps(duffing, ax):
    batch = duffing.solve_batch((0, 1), [[0.3, 0], [0.2, 0]], h=0.05, t_eval=[0, 1])
    (line,) = plot.trajectory(batch, "q", ax=ax).lines
    np.testing.assert_array_equal(line.get_ydata(), [*batch["q"][0], np.nan, *batch["q"][1]])


def test_no_two_states_in_a_legend_look_alike(ax):
    plot.trajectory(SimpleNamespace(t=[0, 1], y=np.ones((12, 2))), ax=ax)
    assert len({(line.get_color(), line.get_linestyle()) for line in ax.lines}) == 12
    assert legend(ax)[-1] == "$y_{11}$"


def test_many_states_get_no_legend(ax):
    plot.trajectory(SimpleNamespace(t=[0, 1], y=np.ones((13, 2))), ax=ax)
    assert len(ax.lines) == 13 and not legend(ax)


@pytest.mark.parametrize(
    "name, expected",
    [
        ("theta1", r"$\theta_{1}$"),
        ("lambda", r"$\lambda$"),
        (r"\alpha", r"$\alpha$"),
        ("x_{1}", "$x_{1}$"),
        ("y'", "${y'}$"),
        ("u[3, 4]", "$u_{3, 4}$"),
        (r"\nosuchcommand", r"\nosuchcommand"),
        ("a$b$c", r"a\$b\$c"),
        ("two\nlines", r"two\nlines"),
    ],
)
def test_labels(name, expected):
    assert label(name) == expected


def test_hostile_names_are_all_drawn(ax):
    names = ("$x^$", r"\$a\$$", "x_{", "_q", r"\frac", "θ", "a^b^c", "'\"\0", "%s{0}", "x" * 999)
    plot.trajectory(SimpleNamespace(t=[0, 1], y=np.ones((len(names), 2)), states=names), ax=ax)
    ax.figure.draw_without_rendering()
    assert len(legend(ax)) == len(names)


@pytest.mark.parametrize("scale", [1, 1e-30])
def test_lyapunov_marks_exactly_the_rises(ax, scale):
    V = scale * np.array([3, 2, 2.5, 1, 1 + 1e-15, 1 + 1e-9])
    plot.lyapunov(SimpleNamespace(t=np.arange(6), y=np.ones((1, 6)), V=V), ax=ax)
    assert marks(ax) == [[2, V[2]], [5, V[5]]] and legend(ax) == ["$V$ rises"]


def test_lyapunov_marks_a_run_that_gains_energy(duffing, ax):
    with pytest.warns(RuntimeWarning, match="V rose"):
        solution = duffing.solve((0, 1), [0.3, 0], h=0.25, params={"a": -1})
    assert [t for t, _ in marks(plot.lyapunov(solution, ax=ax))] == [0.25, 0.5, 0.75, 1]
    assert not marks(plot.lyapunov(solution, tolerance=1, ax=Figure().subplots()))


@pytest.mark.parametrize(
    "end, q0, a", [(100, 0.3, 0.1), (-5, 0.3, 0.1), (100, 0.3, 0), (30, 0.02**0.5, 0)]
)
def test_lyapunov_gives_no_false_alarm(duffing, ax, end, q0, a):
    """Damped, backwards, conservative, and at an energy that cancels to zero."""
    solution = duffing.solve((0, end), [q0, 0], h=0.05, params={"a": a})
    assert not marks(plot.lyapunov(solution, ax=ax))


def test_the_work_of_a_forcing_is_not_a_rise(ax):
    V, work = np.array([0.0, 1, 3]), np.array([0.0, 1.5, 2])
    plot.lyapunov(SimpleNamespace(t=np.arange(3), y=np.ones((1, 3)), V=V, work=work), ax=ax)
    assert marks(ax) == [[2, 3]]


def test_a_stepper_supplies_V_and_names_for_scipys_result(duffing, ax):
    result = solve_ivp(duffing.rhs, (0, 5), [0.3, 0])
    plot.lyapunov(result, duffing._module, params={"b": 7}, ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), duffing_V(*result.y, b=7), atol=1e-16)
    assert plot.phase_portrait(result, duffing, ax=ax).get_ylabel() == "$p$"
    with pytest.raises(ValueError, match="Pass the stepper too"):
        plot.lyapunov(result)


def test_the_curves_of_a_portrait_are_levels_of_V(duffing, solution, ax):
    plot.phase_portrait(solution, duffing, states=["p", "q"], levels=[0.1, 0.02], ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$p$", "$q$")
    assert np.array_equal(ax.lines[0].get_xydata().T, solution.y[::-1])
    for level, path in zip([0.02, 0.1], ax.collections[-1].get_paths(), strict=True):
        np.testing.assert_allclose(duffing_V(*path.vertices.T[::-1]), level, atol=1e-4)


@pytest.mark.parametrize("independent", [True, False])
def test_convergence_finds_the_errors_and_the_order(duffing, ax, independent):
    steps = [0.004, 0.008, 0.016]
    true = solve_ivp(duffing.rhs, (0, 1), [0.3, 0], "DOP853", rtol=1e-12, atol=0, first_step=1e-3)
    exact = (lambda t: true.y[:, -1]) if independent else None
    plot.convergence(duffing, (0, 1), [0.3, 0], steps, exact=exact, label="DG", ax=ax)
    errors = [
        abs(duffing.solve((0, 1), [0.3, 0], h=h).y[:, -1] - true.y[:, -1]).max() for h in steps
    ]
    np.testing.assert_allclose(ax.lines[0].get_xydata().T, [steps, errors], rtol=0.005)
    assert legend(ax) == ["DG: fitted order 2.00"] and ax.get_xscale() == ax.get_yscale() == "log"


def test_convergence_fits_no_order_to_rounding(duffing, ax):
    plot.convergence(duffing, (0, 1), [0.1, 0], [0.1, 0.05], ax=ax)
    assert legend(ax) == ["at rounding"]


def test_bad_arguments_are_named_and_leave_no_figure(duffing, solution):
    three = SimpleNamespace(t=[0, 1], y=np.ones((3, 2)))
    for call, message in [
        (lambda: plot.trajectory(solution, "r"), "The states are q, p"),
        (lambda: plot.trajectory(solution, 2), "'2' is not a state"),
        (lambda: plot.trajectory(SimpleNamespace(t=[0, 1], y=np.ones((2, 3)))), "has shape"),
        (lambda: plot.trajectory(SimpleNamespace(t=[], y=[[]])), "no samples"),
        (lambda: plot.phase_portrait(duffing, solution), "It is the first argument"),
        (lambda: plot.phase_portrait(solution, states=["q"]), "two different states"),
        (lambda: plot.phase_portrait(solution, duffing, params={"b": 9}), "Pass the params"),
        (lambda: plot.phase_portrait(three, duffing), "3 states, but stepper has 2"),
        (lambda: plot.convergence(duffing, (0, 1), [0.3, 0], 0.1), "at least two step sizes"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert not plt.get_fignums()


def test_a_missing_matplotlib_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.delitem(sys.modules, "dgsym.plot")
    with pytest.raises(ImportError, match="pip install matplotlib"):
        importlib.import_module("dgsym.plot")


def test_importing_dgsym_leaves_the_slow_libraries_alone():
    code = "import sys, dgsym; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "dgsym" in loaded
    assert not {"matplotlib", "scipy.integrate", "distributed"} & set(loaded)
