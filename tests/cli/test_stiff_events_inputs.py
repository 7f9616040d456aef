"""The command on stiff systems, events, inputs and runs to rest."""

import math
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dgsym.cli.system_file import load

EXAMPLES = Path(__file__).parents[2] / "examples"
DECAY = "import sympy as sp\nx, t = sp.symbols('x t')\nf, V, L = -x, x**2/2, -1\n"


def example(name):
    return (EXAMPLES / f"{name}.py").read_text("utf-8")


def printed(label, out):
    return float(re.search(rf"{label} = ([-+.e\d]*\d)", out)[1])


@pytest.mark.parametrize(
    ("options", "flags", "stiff", "order"),
    [
        ({"order": 8}, {"stiff": True}, True, 5),
        ({"gradient": "avf"}, {"stiff": True}, True, 5),
        ({"stiff": True, "order": 7}, {"stiff": True}, True, 7),
        ({"stiff": True, "order": 7}, {"order": 3}, True, 3),
        ({"stiff": True, "order": 7}, {"order": 16}, False, 16),
        ({"stiff": True, "order": 7}, {"gradient": "avf"}, False, None),
    ],
)
def test_a_flag_displaces_what_it_excludes(tmp_path, options, flags, stiff, order):
    (path := tmp_path / "system.py").write_text(f"{DECAY}options = {options}")
    chosen = load(path, flags)[0]._derivation.scheme.options
    assert (chosen.stiff, chosen.order) == (stiff, order)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--order", "3"], "Add --stiff"),
        (["--stiff", "--order", "4"], "1, 3, 5, 7, 9"),
        (["--stiff", "--gradient", "avf"], "no --gradient"),
    ],
)
def test_flags_that_do_not_fit(command, flags, message):
    status, _, err = command(DECAY, *flags)
    assert status == 2 and message in err


def test_the_new_names_may_have_other_uses(command):
    own = "inputs, events, stiff = [1, 2], ['launch'], 1e3\ny0, t_span, h = 1, (0, 1), 0.1\n"
    status, out, err = command(DECAY + own, "--run")
    assert (status, err) == (0, "") and printed("x", out) == pytest.approx((0.95 / 1.05) ** 10)


def test_events_outside_options_are_pointed_out(command):
    assert "events is ignored" in command(DECAY + "import dgsym\nevents = [dgsym.Event(x)]")[2]


def test_a_run_needs_its_inputs(command):
    status, _, err = command(example("diode_circuit") + "del inputs", "--run")
    assert status == 2 and "inputs = {'u': (times, values)}" in err


def test_run_to_rest(command):
    status, out, _ = command(DECAY + "y0, t_span = 1, (0, float('inf'))", "--run", "--stiff")
    assert status == 0 and "came to rest" in out and abs(printed("x", out)) < 1e-6


def test_run_of_the_bouncing_ball(command):
    status, out, _ = command(example("bouncing_ball"), "--run", "--plot", "ball.png")
    fall = math.sqrt(2 / 9.81)
    assert status == 0 and "terminal event" in out and "Event 0 (q = 0): 10 times" in out
    assert printed("first at t", out) == pytest.approx(fall, rel=1e-8)
    tenth = fall * (1 + 2 * sum(0.8**k for k in range(1, 10)))
    assert printed("last at t", out) == pytest.approx(tenth, rel=1e-8)


def test_run_of_robertson(command):
    status, out, _ = command(example("robertson"), "--run")
    assert status == 0 and printed("A", out) == pytest.approx(2.08334e-8, rel=1e-4)


def test_run_of_the_diode_circuit(command):
    times, values = runpy.run_path(str(EXAMPLES / "diode_circuit.py"))["inputs"]["u"]

    def rate(t, v):
        return ((np.interp(t, times, values) - v) / 2200 - 5.04e-9 * np.sinh(v / 0.0453)) / 1e-8

    exact = solve_ivp(rate, (0, times[-1]), [0], "LSODA", rtol=1e-9, atol=1e-11, max_step=1e-5)
    status, out, _ = command(example("diode_circuit"), "--run")
    assert status == 0 and printed("v", out) == pytest.approx(exact.y[0, -1], rel=1e-4)
