"""What the command writes, and what it leaves alone."""

import csv
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import dgsym
from dgsym.cli import outputs
from tests.support import method_of, stepper_of

ALL_OUTPUTS = ["--run", "--csv", "run.csv", "--plot", "run.png", "--latex", "method.tex"]
BLOW_UP = "import sympy\nx = sympy.Symbol('x')\nf, V, L = x**2, -x**3/3, -1\n"
BLOW_UP += "y0, t_span, h = 1, (0, 2), 0.1\n"


def largest_rise(out):
    return float(re.search("Largest rise of V in one step: (.*)", out)[1])


def test_the_installed_command():
    program = Path(sysconfig.get_path("scripts"), "dgsym-codegen")
    printed = subprocess.check_output([program, "--version"], text=True)
    assert printed == f"dgsym-codegen {dgsym.__version__}\n"


def test_it_writes_the_module_and_reports(command, duffing):
    method = method_of("duffing")
    assert command(duffing) == (0, f"{method}\n\nWrote system_stepper.py\n", "")
    assert Path("system_stepper.py").read_text("utf-8") == method.source()


@pytest.mark.parametrize(("given", "path"), [("a/b.py", "a/b.py"), ("a/", "a/system_stepper.py")])
def test_output_path(command, duffing, given, path):
    assert command(duffing, "-o", given)[0] == 0
    assert {str(p.as_posix()) for p in Path().rglob("*.*")} == {"system.py", path}


def test_check(command, duffing):
    module = Path("system_stepper.py")
    assert command(duffing, "--check")[0] == 1 and not module.exists()
    command(duffing)
    module.write_bytes(written := module.read_bytes().replace(b"\n", b"\r\n"))
    assert command(duffing, "--check")[0] == 0
    assert command(duffing, "--check", "--latex", "method.tex")[0] == 1
    status, _, err = command(duffing, "--check", "--order", "4")
    assert status == 1 and "out of date" in err and module.read_bytes() == written


def test_a_run_with_every_output_can_be_repeated(command, duffing):
    for _ in range(2):
        status, out, err = command(
            duffing.replace("(0, 100)", "(0, 1)").replace("h = 0.1", "h = 1e-3"), *ALL_OUTPUTS
        )
        assert (status, err, largest_rise(out)) == (0, "", 0)
    table = np.genfromtxt("run.csv", delimiter=",", names=True)
    assert table.dtype.names == ("t", "q", "p", "V") and len(table) == 1001

    def f(t, y):
        return [y[1], y[0] - 100 * y[0] ** 3 - 0.1 * y[1]]

    exact = solve_ivp(f, (0, 1), [0.3, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    assert [table["q"][-1], table["p"][-1]] == pytest.approx(exact, abs=1e-5)
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")
    assert Path("method.tex").read_text("utf-8") == method_of("duffing").latex()


def test_running_backwards_is_no_rise(command, duffing):
    assert largest_rise(command(duffing + "t_span = (1, 0)", "--run")[1]) == 0


@pytest.mark.filterwarnings("always::RuntimeWarning")
def test_a_rise_is_measured_and_explained(command, duffing):
    status, out, err = command(
        duffing + "params[a] = -0.1\nt_span = (0, 1)", "--run", "--csv", "a.csv"
    )
    V = np.genfromtxt("a.csv", delimiter=",", names=True)["V"]
    assert status == 0 and largest_rise(out) == pytest.approx(np.diff(V).max(), rel=1e-2)
    assert err.startswith("dgsym-codegen: warning: V rose") and "a >= 0" in err


def test_a_failed_run_keeps_what_was_computed(command):
    status, _, err = command(BLOW_UP, "--run", "--csv", "run.csv")
    assert status == 1 and "error: Stopped at t = " in err
    assert 0.8 < np.loadtxt("run.csv", delimiter=",", skiprows=1)[-1, 0] < 1.1


@pytest.mark.parametrize("name", ["system_stepper.py", "run.csv", "run.png", "method.tex"])
def test_a_file_of_the_users_own_is_never_replaced(command, duffing, name):
    Path(name).write_text(own := "t,q,p,V\n0.0,0.3,0.0,0.1575\n")
    status, _, err = command(duffing, *ALL_OUTPUTS)
    assert status == 2 and f"{name} exists, and dgsym did not generate it" in err
    assert Path(name).read_text() == own and len(list(Path().iterdir())) == 2


@pytest.mark.parametrize(
    ("change", "flags", "cause"),
    [
        ("", ["-o", "system.py"], "a path of their own"),
        ("", ["-o", "system.py/inside.py"], "system.py"),
        ("", ["--csv", "a.csv"], "--csv needs --run"),
        ("", ["--run", "--check"], "not allowed with"),
        ("", ["--order", "11"], "invalid choice"),
        ("", ["--order", "4", "--gradient", "avf"], "has no --gradient"),
        ("", ["--run", "--plot", "a.docx"], ".png, .pdf, .svg"),
        ("del y0", ["--run"], "--run needs y0"),
        ("del params[b]", ["--run"], "a value for [b]"),
        ("y0 = [1]", ["--run"], "y0"),
    ],
)
def test_wrong_input(command, duffing, change, flags, cause):
    status, _, err = command(duffing + change, *flags)
    assert (status, len(err.splitlines())) == (2, 1) and cause in err


def test_plotting_without_matplotlib(command, duffing, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "pip install matplotlib" in command(duffing, "--run", "--plot", "a.png")[2]


@pytest.fixture
def solution():
    return stepper_of("duffing").solve((0, 1), [0.3, 0], h=0.1)


@pytest.mark.parametrize("suffix", [".pdf", ".svg"])
def test_pictures_are_recognised(solution, suffix):
    assert outputs.is_our_picture(outputs.picture(solution, suffix))


def test_a_table_is_exact_and_its_headings_are_text(solution):
    solution.states = ("=1+1", 'a,"b"\n')
    header, *rows = csv.reader((data := outputs.table(solution)).decode().splitlines())
    assert header == ["t", "'=1+1", r'a,"b"\n', "V"] and outputs.is_our_table(data)
    assert (np.array(rows, float)[:, 1:3] == solution.y.T).all()
