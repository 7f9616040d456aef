"""Whatever is in the cache, or happens to it, a stepper gives its own system's numbers."""

import pickle
import subprocess
import sys

import pytest
import sympy as sp
from numba.core import event

import dgsym

x = sp.Symbol("x")


def power_well(k):
    """V = k x^4, so that V(1) says which system ran."""
    return dgsym.derive(None, k * x**4, -1, states=[x])


def load_anew(source):
    """V(1), and whether numba had to compile it, as in a new process."""
    stepper = dgsym.Stepper(source)
    try:
        with event.install_recorder("numba:compile") as compilations:
            return stepper.lyapunov(1), bool(compilations.buffer)
    finally:
        del sys.modules[stepper.lyapunov.__module__]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("DGSYM_CACHE_DIR", str(tmp_path / "a cache"))
    return tmp_path / "a cache"


@pytest.fixture(scope="module")
def source():
    return power_well(3).source()


def test_a_second_load_compiles_nothing(folder, source):
    assert load_anew(source) == (3, True)
    assert load_anew(source) == (3, False)


def flip_a_late_byte(data):
    at = 2 * len(data) // 3
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


DAMAGE = {
    "emptied": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "one bit flipped": flip_a_late_byte,
    "zeroed": lambda data: bytes(len(data)),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("kind", ["py", "nbi", "nbc"])
def test_a_damaged_file_costs_one_compilation_at_most(folder, source, kind, damage):
    load_anew(source)
    (path,) = folder.rglob(f"*.{kind}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert load_anew(source)[0] == 3
    assert load_anew(source) == (3, False)


@pytest.mark.parametrize("kind", ["py", "nbc"])
def test_another_systems_file_in_the_right_place_is_not_run(folder, source, kind):
    load_anew(source)
    (ours,) = folder.rglob(f"*.{kind}")
    load_anew(power_well(5).source())
    (theirs,) = set(folder.rglob(f"*.{kind}")) - {ours}
    ours.write_bytes(theirs.read_bytes())
    assert load_anew(source)[0] == 3


def test_a_folder_that_cannot_be_made_is_done_without(folder, source, monkeypatch):
    folder.write_text("a file")
    monkeypatch.setenv("DGSYM_CACHE_DIR", str(folder / "below"))
    assert load_anew(source) == (3, True)
    assert folder.read_text() == "a file"


def test_a_folder_that_is_deleted_in_use_is_done_without(folder):
    stepper = power_well(7).compile()
    folder.rename(folder.with_name("moved"))
    folder.write_text("a file")
    assert stepper.lyapunov(1) == 7


def test_an_upgrade_of_the_runtime_is_compiled_anew(folder, source):
    """A new version of dgsym gives another source, which shares nothing with the old one."""
    upgraded = source.replace("energy(states[k], p)", "2.0 * energy(states[k], p)")
    assert [load_anew(text) for text in (source, upgraded, source)] == [
        (3, True),
        (6, True),
        (3, False),
    ]


def test_an_upgrade_of_numba_is_compiled_anew(folder, source, monkeypatch):
    load_anew(source)
    monkeypatch.setattr("numba.__version__", "99.0.0")
    assert load_anew(source) == (3, True)


def test_processes_that_compile_at_once_all_get_a_working_stepper(folder, source):
    program = (
        "import sys, dgsym; print(flush=True); stepper = dgsym.Stepper(sys.stdin.read()); "
        "print(stepper.lyapunov(1), *stepper.rhs(0, 1))"
    )
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    command = [sys.executable, "-X", "utf8", "-c", program]
    with subprocess.Popen(command, **pipes) as one, subprocess.Popen(command, **pipes) as other:
        for process in (one, other):
            process.stdout.readline()  # both have finished their imports
        for process in (one, other):
            process.stdin.write(source.encode())
        for process in (one, other):
            process.stdin.close()
        assert [process.stdout.read().split() for process in (one, other)] == [
            [b"3.0", b"-12.0"]
        ] * 2
    assert load_anew(source) == (3, False)
    assert not list(folder.rglob("*.tmp*"))


def test_a_pickled_stepper_needs_no_cache_and_no_earlier_load(folder):
    stepper = power_well(11).compile()
    data = pickle.dumps(stepper)
    del sys.modules[stepper.lyapunov.__module__]
    folder.rename(folder.with_name("moved"))
    assert pickle.loads(data).lyapunov(1) == 11
