"""With a shared runtime, a module holds only its system, and imports the solver beside it."""

import importlib
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import sympy as sp

import dgsym
from dgsym.cli import main
from dgsym.codegen.module_text import runtime_name
from tests.codegen.test_importing import from_file, own_modules  # noqa: F401
from tests.codegen.test_module_text import methods

ROOT = Path(__file__).parents[2]
RUNTIME = f"{runtime_name()}.py"
x = sp.Symbol("x")
WITHOUT_DGSYM = """
import pickle, sys
sys.modules.update(dict.fromkeys(["dgsym", "sympy", "mpmath", "jinja2", "scipy", "tqdm"]))
"""


def write(path, rate):
    """x' = -rate x, for which a step of size 1 multiplies x by (2 - rate)/(2 + rate)."""
    return dgsym.derive(None, x**2 / 2, -rate).write(path, shared_runtime=True)


def python(program, folder):
    command = [sys.executable, "-c", WITHOUT_DGSYM + program]
    return subprocess.check_output(command, cwd=folder, text=True).split()


def test_modules_in_a_folder_share_one_solver(tmp_path):
    paths = [write(tmp_path / "on no path" / f"decay_{rate}.py", rate) for rate in (6, 14)]
    assert {path.name for path in paths[0].parent.iterdir()} == {RUNTIME, *(p.name for p in paths)}
    assert max(len(path.read_text("utf-8").split("\n")) for path in paths) < 300
    one, other = (from_file(path, "not in sys.modules") for path in paths)
    assert [module.solve((0, 1), 4, h=1).y[0, -1] for module in (one, other)] == [-2, -3]
    assert one.Solution is other.Solution


@pytest.mark.parametrize("name", ["decay", "package.inner.decay"])
def test_the_pair_runs_and_its_results_pickle_without_dgsym(name, tmp_path):
    write(tmp_path / f"{name.replace('.', '/')}.py", 6)
    store = f"import {name} as m; sol = m.solve((0, 2), 4, h=1, dense_output=True)\n"
    store += "with open('sol', 'wb') as file: pickle.dump(sol, file)"
    python(store, tmp_path)
    load = "sol = pickle.load(open('sol', 'rb')); print(*sol.y[0], *sol.sol(1.5))"
    assert [*map(float, python(load, tmp_path))] == pytest.approx([4, -2, 1, 0.4])


def test_a_missing_runtime_is_named(tmp_path):
    path = write(tmp_path / "decay.py", 6)
    (tmp_path / RUNTIME).unlink()
    with pytest.raises(ModuleNotFoundError, match=f"{RUNTIME} is missing.*generate"):
        from_file(path, "decay")


def test_a_sweep_takes_the_solver_along(tmp_path):
    write(tmp_path / "decay.py", 6)
    module, sent = importlib.import_module("decay"), []

    class Recording(ThreadPoolExecutor):
        def submit(self, function, stepper, *args):
            sent.append(pickle.dumps(stepper))
            return super().submit(function, stepper, *args)

    with Recording(1) as pool:
        assert dgsym.sweep(module, (0, 1), [4], executor=pool, h=1).y.item() == -2
    source = pickle.loads(sent[0])._source
    (tmp_path / "alone").mkdir()
    (tmp_path / "alone" / "sent.py").write_text(source, "utf-8")
    assert python("import sent; print(*sent.step(4, 1))", tmp_path / "alone") == ["-2.0"]


def test_nothing_is_written_if_either_file_is_someone_elses(tmp_path):
    for name in (RUNTIME, "decay.py"):
        (tmp_path / name).write_text("answer = 42")
        with pytest.raises(FileExistsError, match="did not generate"):
            write(tmp_path / "decay.py", 6)
        assert [path.name for path in tmp_path.iterdir()] == [name]
        (tmp_path / name).unlink()
    with pytest.raises(FileExistsError, match="another name"):
        write(tmp_path / RUNTIME, 6)


def test_check_looks_at_both_files(tmp_path, capsys):
    command = [str(ROOT / "examples" / "linear.py"), "-o", str(tmp_path), "--shared-runtime"]
    assert [main(command), main([*command, "--check"]), main([*command[:-1], "--check"])] == [
        0,
        0,
        1,
    ]
    (tmp_path / RUNTIME).unlink()
    assert main([*command, "--check"]) == 1
    assert f"{RUNTIME} is missing" in capsys.readouterr().err


def test_every_kind_of_module_imports_and_passes_the_projects_linter(tmp_path):
    for k, method in enumerate(methods().values()):
        module = from_file(method.write(tmp_path / f"m{k}.py", shared_runtime=True), "m")
        assert len(module.STATES) == len(method.states)
    ruff = [sys.executable, "-m", "ruff", "check", "--no-cache", "--output-format=concise"]
    run = subprocess.run(
        [*ruff, "--config", ROOT / "pyproject.toml", tmp_path], capture_output=True
    )
    assert run.returncode == 0, run.stdout.decode()
