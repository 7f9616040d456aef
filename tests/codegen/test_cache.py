"""Whatever is in the cache, or happens to it, a stepper gives its own system's numbers."""

import os
import pickle
import random
import subprocess
import sys

import pytest
import sympy as sp

import dgsym
from dgsym.codegen.bundle import sections
from dgsym.runtime.compiler import store

x = sp.Symbol("x")
# Prints what an expression gives with the module `m`, then the functions that numba compiled.
PROGRAM = """
import sys, types, numba
{before}
print(flush=True)
exec(sys.stdin.read(), vars(m := sys.modules.setdefault("m", types.ModuleType("m"))))
with numba.core.event.install_recorder("numba:run_pass") as passes:
    print({expression}, *{{event.data["qualname"] for _, event in passes.buffer}})
"""


def power_well(k):
    """V = k x^4, so that V(1) says which system ran."""
    return dgsym.derive(None, k * x**4, -1, states=[x])


def start(expression="m.lyapunov(1)", before=""):
    command = [sys.executable, "-X", "utf8", "-c", PROGRAM.format(**locals())]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def in_new_process(source, **options):
    value, *compiled = start(**options).communicate(source.encode())[0].decode().split()
    return float(value), set(compiled)


def load_anew(source, **options):
    """V(1), and whether numba had to compile it."""
    value, compiled = in_new_process(source, **options)
    return value, bool(compiled)


@pytest.fixture(scope="module")
def source():
    return power_well(3).source()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("DGSYM_CACHE_DIR", str(tmp_path / "a cache"))
    return tmp_path / "a cache"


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
def test_a_damaged_file_is_made_again_once(folder, damage):
    store.stored("a", lambda: b"first" * 99)
    (path,) = folder.iterdir()
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [store.stored("a", text.encode) for text in ("second", "third")] == [b"second"] * 2


def test_a_second_load_compiles_nothing_until_files_are_mixed_up(folder, source):
    assert [load_anew(source) for _ in range(2)] == [(3, True), (3, False)]
    contents = {path: path.read_bytes() for path in folder.glob("dgsym_*.bin")}
    for path, other in zip(contents, [*contents][1:] + [*contents][:1], strict=True):
        path.write_bytes(contents[other])
    assert [load_anew(source) for _ in range(2)] == [(3, True), (3, False)]


def test_the_cache_keeps_to_its_bound_by_dropping_what_was_used_longest_ago(folder, monkeypatch):
    monkeypatch.setattr(store, "MOST_CACHED_BYTES", 3500)
    for age, name in enumerate("abc"):
        store.stored(name, lambda: bytes(1000))
        os.utime(folder / f"dgsym_{name}.bin", (age, age))
    (folder / "mine.bin").write_bytes(bytes(9999))
    for name in "ad":
        store.stored(name, lambda: bytes(1000))
    assert {path.stem for path in folder.iterdir()} == {"dgsym_a", "dgsym_c", "dgsym_d", "mine"}


def test_a_small_file_seldom_costs_a_listing_of_the_folder(folder, monkeypatch):
    listings = []
    monkeypatch.setattr(store, "_evict", listings.append)
    for name in range(200):
        store.stored(str(name), lambda: bytes(100))
    assert len(listings) < 5  # a hundredth of one is expected


def test_a_folder_that_cannot_be_made_is_done_without(folder, source, monkeypatch):
    folder.write_text("a file")
    monkeypatch.setenv("DGSYM_CACHE_DIR", str(folder / "below"))
    assert load_anew(source) == (3, True)
    assert folder.read_text() == "a file"


def test_a_user_without_a_home_does_without_a_cache(monkeypatch, tmp_path):
    for name in ("HOME", "USERPROFILE", "XDG_CACHE_HOME", "DGSYM_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os.path, "expanduser", lambda path: path)  # as for an unknown user
    monkeypatch.chdir(tmp_path)
    assert power_well(13).compile().lyapunov(1) == 13
    monkeypatch.setenv("DGSYM_CACHE_DIR", "~/cache")
    assert store.stored("a", lambda: b"made") == b"made"
    assert list(tmp_path.iterdir()) == []


def test_an_empty_xdg_cache_home_does_not_mean_the_working_directory(monkeypatch):
    monkeypatch.delenv("DGSYM_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", "")
    assert store.cache_folder().is_absolute()


def test_another_python_reads_nothing_that_this_one_stored(folder):
    def files_after(version):
        program = (
            f"import dgsym, sympy, sys; sys.version += {version!r}\n"
            "assert dgsym.derive(None, sympy.Symbol('x')**4, -1).compile().lyapunov(2) == 16"
        )
        subprocess.run([sys.executable, "-c", program], check=True)
        return len([*folder.iterdir()])

    first = files_after("")
    assert files_after(" another") == 2 * first


def test_a_folder_that_is_deleted_in_use_is_done_without(folder):
    stepper = power_well(7).compile()
    folder.rename(folder.with_name("moved"))
    folder.write_text("a file")
    assert stepper.lyapunov(1) == 7


def test_an_upgrade_of_the_runtime_or_of_numba_is_compiled_anew(folder, source):
    upgraded = source.replace(".target[k] = run.energy(", ".target[k] = 2.0 * run.energy(")
    found = [load_anew(text) for text in (source, upgraded, source)]
    assert found == [(3, True), (6, True), (3, False)]
    assert load_anew(source, before="numba.__version__ = '99.0.0'") == (3, True)


def test_code_may_need_more_of_numba_than_is_loaded_at_first(folder, source):
    edited = source.replace("[k] = run.energy(", "[k] = np.cbrt(8.0) * run.energy(")
    assert load_anew(edited) == (6, True)


def test_processes_that_compile_at_once_all_get_a_working_stepper(folder, source):
    expression = "m.lyapunov(1), *m.rhs(0, 1)"
    with start(expression) as one, start(expression) as other:
        for process in (one, other):
            process.stdout.readline()  # both have finished their imports
        for process in (one, other):
            process.stdin.write(source.encode())
        for process in (one, other):
            process.stdin.close()
        for process in (one, other):
            assert process.stdout.read().split()[:2] == [b"3.0", b"-12.0"]
    assert load_anew(source) == (3, False)
    assert {len(path.name) for path in folder.iterdir()} == {len("dgsym_.bin") + 32}


def test_a_pickled_stepper_needs_no_cache_and_no_earlier_load(folder):
    stepper = power_well(11).compile()
    data = pickle.dumps(stepper)
    del sys.modules[stepper._module.__name__]
    folder.rename(folder.with_name("moved"))
    assert pickle.loads(data).lyapunov(1) == 11


@pytest.mark.parametrize(
    ("n", "options"), [(2, {"order": 8}), (2, {"stiff": True}), (20, {"order": 4})], ids=str
)
def test_a_second_system_of_a_kind_compiles_only_its_own_functions(n, options):
    def solved_anew(n, coupling):
        u, scale = sp.symbols(f"u:{n}"), 1 + random.random()  # so that no cache has seen it
        V = sum(u[i] ** 4 + scale * (u[i] - u[i - 1]) ** coupling for i in range(n))
        source = dgsym.derive(None, V, -1, states=u, **options).source()
        return in_new_process(source, expression=f"m.solve((0, 0.1), [1] * {n}).t[-1]")

    solved_anew(n, 2)
    end, compiled = solved_anew(n + 1, 4)
    folders = "stepping", "control", "solve", "linear"
    parts = (part for file, part in sections().items() if file.startswith(folders))
    shared = {name for part in parts for item in part.definitions for name in item.names}
    assert end == 0.1 and compiled and "integrate" in shared
    assert compiled & shared == set()
