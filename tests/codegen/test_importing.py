"""A written module runs under any name, however it is imported, beside any other."""

import importlib
import importlib.util
import os
import sys

import pytest
import sympy as sp
from numba.core import event

import dgsym

x = sp.Symbol("x")


def write(path, rate):
    """x' = -rate x, for which a step of size 1 multiplies x by (2 - rate)/(2 + rate)."""
    return dgsym.derive(None, x**2 / 2, -rate).write(path)


def from_file(path, name):
    spec = importlib.util.spec_from_file_location(name, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture(autouse=True)
def own_modules(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    yield
    for name, module in list(sys.modules.items()):
        if str(tmp_path) in str(vars(module).get("__file__")):
            del sys.modules[name]


def test_one_file_runs_under_several_names(tmp_path):
    path = write(tmp_path / "package" / "decay.py", 6)
    (path.parent / "__init__.py").touch()
    modules = [from_file(path, name) for name in ("not in sys.modules", "os", "__main__")]
    for module in [*modules, importlib.import_module("package.decay")]:
        assert module.solve((0, 2), 4, h=1)["x"].tolist() == [4, -2, 1]


def test_a_module_written_again_within_a_second_is_not_taken_for_the_old(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    for rate in (3, 5):
        os.utime(path := write(tmp_path / "decay.py", rate), (0, 0))
        assert from_file(path, "decay").rhs(0, 1) == -rate


def test_a_module_outside_sys_modules_is_cached_too(tmp_path):
    path = write(tmp_path / "decay.py", 6)
    from_file(path, "not in sys.modules").rhs(0, 1)
    with event.install_recorder("numba:run_pass") as compilations:
        assert from_file(path, "not in sys.modules").rhs(0, 1) == -6
    assert not compilations.buffer


def test_a_cache_made_under_one_name_imports_nothing_under_another(tmp_path):
    path = write(tmp_path / "decay.py", 6)
    assert importlib.import_module("decay").rhs(0, 1) == -6
    del sys.modules["decay"]
    assert from_file(path, "other").rhs(0, 1) == -6
    assert "decay" not in sys.modules


def test_several_modules_of_one_name_run_side_by_side(tmp_path):
    modules = [from_file(write(tmp_path / f"{k}" / "decay.py", k), "decay") for k in (6, 14)]
    for _ in range(2):
        assert [module.solve_batch((0, 1), [4], h=1).y.item() for module in modules] == [-2, -3]
        modules = [from_file(module.__file__, "decay") for module in modules]


def test_a_regenerated_file_is_compiled_anew_even_with_the_same_time_stamp(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Python's own cache trusts the stamp
    path = write(tmp_path / "decay.py", 3)
    module, stamp = importlib.import_module("decay"), path.stat()
    assert module.rhs(0, 1) == -3
    write(path, 5)
    os.utime(path, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert path.stat().st_size == stamp.st_size
    assert importlib.reload(module).rhs(0, 1) == -5


def test_a_module_regenerated_before_its_first_call_does_not_spoil_the_new_one(tmp_path):
    path = write(tmp_path / "decay.py", 3)
    old = from_file(path, "decay")
    write(path, 5)
    assert old.rhs(0, 1) == -3
    assert from_file(path, "decay").rhs(0, 1) == -5


def test_a_special_function_finds_scipy_outside_sys_modules(tmp_path):
    path = dgsym.derive(None, sp.gamma(x), -1).write(tmp_path / "special.py")
    for _ in ("compiled", "cached"):
        assert from_file(path, "not in sys.modules").lyapunov(5) == pytest.approx(24, rel=1e-15)
