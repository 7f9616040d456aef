"""generated/ holds a fresh, working stepper for each file in examples/."""

import math
import subprocess
import sys
from pathlib import Path

import pytest

from dgsym.cli import main
from dgsym.codegen.module_text import runtime_name

ROOT = Path(__file__).parents[1]
STEMS = sorted(path.stem for path in (ROOT / "examples").glob("*.py"))
REGENERATE = "Regenerate: rm generated/*.py; "
REGENERATE += 'for f in examples/*.py; do dgsym-codegen "$f" -o generated/ --shared-runtime; done'


def test_there_is_one_stepper_for_each_example_and_one_solver():
    files = {path.name for path in (ROOT / "generated").glob("*.py")}
    assert files == {f"{runtime_name()}.py", *(f"{stem}_stepper.py" for stem in STEMS)}, REGENERATE


@pytest.mark.parametrize("stem", STEMS)
def test_it_is_fresh(stem):
    system, module = ROOT / "examples" / f"{stem}.py", ROOT / "generated" / f"{stem}_stepper.py"
    assert main([str(system), "-o", str(module), "--shared-runtime", "--check"]) == 0, REGENERATE


@pytest.mark.parametrize(
    ("stem", "start", "end_time", "h", "exact"),
    [
        ("logistic_implicit", [5], 0.002, 1e-7, 1 / (1 - 0.8 * math.exp(-2))),
        ("kepler", [0.4, 0, 0, 2], math.pi, 0.01, -1.6),  # half a turn, to the far end of the orbit
    ],
)
def test_it_runs_without_dgsym_and_sympy(stem, start, end_time, h, exact):
    code = (
        "import sys; sys.modules.update(dgsym=None, sympy=None)\n"
        f"from {stem}_stepper import solve\n"
        f"print(solve((0, {end_time}), {start}, h={h}).y[0, -1])"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT / "generated")
    assert float(printed) == pytest.approx(exact, rel=1e-7)
