"""The wheel works away from the checkout, and its output works without it. Needs no network."""

import ast
import configparser
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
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


def outside_imports(path, seen):
    """Of this file, and of those in the checkout that it imports, dgsym's own aside."""
    seen.add(path)
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                parts = [*filter(None, [getattr(node, "module", None), alias.name])]
                parts = ".".join(parts).split(".")
                if parts[0] not in ("benchmarks", "examples", "tests"):
                    yield parts[0]
                    continue
                for file in (ROOT.joinpath(*p).with_suffix(".py") for p in (parts, parts[:-1])):
                    if file.is_file() and file not in seen:
                        yield from outside_imports(file, seen)


def test_the_benchmarks_need_only_what_their_extra_installs():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    listed = [*project["dependencies"], *extras["peers"], *extras["plot"]]
    installed = {re.match(r"\w+", line)[0] for line in listed} | {"llvmlite"}  # which numba needs
    used = {name for path in ROOT.glob("benchmarks/*.py") for name in outside_imports(path, set())}
    assert "heyoka" in used
    assert used - installed - sys.stdlib_module_names == set()


@pytest.mark.skipif(os.name != "posix", reason="a shell script")
def test_ci_says_that_an_interpreter_is_missing_and_fails(tmp_path):
    command = ["/bin/sh", ROOT / ".ci" / "find-python", "3.99", tmp_path / "new"]
    bare = {"PATH": str(tmp_path), "HOME": str(tmp_path)}
    missing = subprocess.run(command, env=bare, capture_output=True, text=True)
    assert (missing.returncode, missing.stdout) == (1, "")
    assert "Python 3.99 is missing" in missing.stderr
