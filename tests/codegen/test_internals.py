"""What numba does not promise is used in one file, and a numba that lacks it is explained."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numba
import pytest
import sympy as sp

import dgsym
from dgsym.runtime.compiler import internals

ROOT = Path(__file__).parents[2]
x = sp.Symbol("x")


def first_call(k):
    return dgsym.derive(None, k * x**4, -1).compile().solve((0, 1), 1)


def other_files():
    paths = (path for path in (ROOT / "dgsym").rglob("*.py") if path.name != "internals.py")
    return {path.name: path.read_text("utf-8") for path in paths}


def test_numba_without_its_compiler_is_explained(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    with pytest.raises(RuntimeError, match="NUMBA_DISABLE_JIT is set.*Unset it"):
        first_call(17)


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (lambda: numba.core.typed_passes, "type_inference_stage"),
        (lambda: numba.core.cgutils, "raw_memcpy"),
        (lambda: numba.core.codegen.CPUCodeLibrary, "_optimize_functions"),
        (lambda: internals.target_context().codegen(), "_tm"),
        (lambda: internals.target_context().codegen()._engine, "_ee"),
    ],
)
def test_a_missing_internal_is_named(owner, name, monkeypatch):
    monkeypatch.delattr(owner(), name)
    with pytest.raises(RuntimeError, match=rf"lacks \S*\.{name}\b.*Install numba 0\.\d+"):
        first_call(19)


@pytest.mark.parametrize("order", [1, -1], ids=["after", "before"])
def test_the_users_own_numba_code_works_beside_a_first_run(order, tmp_path):
    """dgsym loads only what numba has for scalars, and has a `min` of its own."""
    ours = "dgsym.derive(None, sp.Symbol('x') ** 4, -1).compile().solve((0, 1), 1, h=0.1)"
    theirs = "assert own(np.zeros(2)) == (0, 1, '0!')"
    program = (
        "import sys, dgsym, numba, numpy as np, sympy as sp\n"
        "own = numba.njit(lambda a: (np.sin(a).sum(), min([3, 1, 2]), str(int(a[0])) + '!'))\n"
    )
    between = f"\nassert ('numba.np.arraymath' in sys.modules) == {order < 0}\n"
    program += between.join([ours, theirs][::order])
    environment = os.environ | {"DGSYM_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", program], env=environment, check=True)


def test_a_library_without_its_module_is_named():
    library = internals.new_library("empty")
    del library._final_module
    with pytest.raises(RuntimeError, match=r"lacks \S*\._final_module.*Install numba"):
        internals.module_in(library)


def test_no_other_file_reaches_into_numba():
    private = r"numba\.(core|misc|np)|import llvmlite|from llvmlite|\._(tm|engine|final_module)\b"
    assert [name for name, text in other_files().items() if re.search(private, text)] == []


def test_every_helper_that_other_files_call_is_checked():
    runtime = "\n".join(text for text in other_files().values() if "builder" in text)
    used = set(re.findall(r"\b(?:cgutils|context|python)\.(\w+)", runtime))
    assert len(used) > 25
    assert used - set(" ".join(internals._INTERNALS.values()).split()) == set()


def test_pip_installs_no_numba_newer_than_the_one_tested():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    (bounds,) = (line for line in project["dependencies"] if line.startswith("numba"))
    major, minor = map(int, internals.TESTED_NUMBA.split("."))
    assert bounds.endswith(f",<{major}.{minor + 1}")
