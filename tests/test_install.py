"""The wheel works away from the checkout, and its output works without it. Needs no network."""

import configparser
import subprocess
import sys
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

from tests.support import stepper_of

ROOT = Path(__file__).parents[1]
# What an installer writes for the command, but with the unpacked wheel first on the path.
COMMAND = """
import sys
sys.path.insert(0, "site")
import {module}
assert {module}.__file__.startswith(sys.argv.pop()), {module}.__file__
sys.exit({module}.{function}())
"""
WITHOUT_DGSYM = """
import sys
sys.modules.update(dict.fromkeys(["dgsym", "sympy", "mpmath", "jinja2", "scipy", "tqdm"]))
import duffing_stepper
print(*duffing_stepper.solve((0, 1), [0.3, 0], h=0.1).y[:, -1])
"""


def python(program, *arguments, folder):
    return subprocess.check_output([sys.executable, "-c", program, *arguments], cwd=folder)


def test_the_wheels_command_generates_a_module_that_runs_without_dgsym(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    assert (tmp_path / "site" / "dgsym" / "py.typed").is_file()
    scripts = configparser.ConfigParser()
    scripts.read(tmp_path.glob("site/*.dist-info/entry_points.txt"))
    module, function = scripts["console_scripts"]["dgsym-codegen"].split(":")
    command = COMMAND.format(module=module, function=function)
    python(command, ROOT / "examples" / "duffing.py", tmp_path / "site", folder=tmp_path)

    end = [*map(float, python(WITHOUT_DGSYM, folder=tmp_path).split())]
    assert end == stepper_of("duffing").solve((0, 1), [0.3, 0], h=0.1).y[:, -1].tolist()
