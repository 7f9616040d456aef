"""A long compilation says so to a person, and to no one else."""

import io
import sys
import threading

import pytest
import sympy as sp

import dgsym
from dgsym.runtime.front import notice


class Terminal(io.StringIO):
    def isatty(self):
        return True


Notebook = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})


@pytest.mark.parametrize(("kind", "lines"), [(Terminal, 1), (Notebook, 1), (io.StringIO, 0)])
def test_a_long_compilation_is_told_of_once(kind, lines, monkeypatch):
    stepper = dgsym.derive(None, sp.Symbol("x") ** 2 / 2, -6).compile()
    stepper = dgsym.Stepper(f"{stepper._source}# {kind.__name__}")
    solver = stepper._module.notice_if_slow.__wrapped__.__globals__
    new_entry, stream = stepper._facade.program._new_entry, kind()

    def slow_entry(*key):
        for timer in (t for t in threading.enumerate() if isinstance(t, threading.Timer)):
            timer.join(60)
        return new_entry(*key)

    monkeypatch.setitem(solver, "_SECONDS_BEFORE_NOTICE", 0.01)
    monkeypatch.setattr(stepper._facade.program, "_new_entry", slow_entry)
    monkeypatch.setattr(sys, "stderr", stream)
    assert [stepper.rhs(0, 1), stepper.rhs(0, 2)] == [-6, -12]
    assert stream.getvalue().count("compiling the solver") == lines


@pytest.mark.parametrize("stream", [Terminal(), None])
def test_a_short_one_is_silent_and_leaves_no_thread(stream, monkeypatch):
    monkeypatch.setattr(notice, "_SECONDS_BEFORE_NOTICE", 600)
    monkeypatch.setattr(sys, "stderr", stream)
    before = threading.active_count()
    with notice.notice_if_slow():
        pass
    assert threading.active_count() == before
    assert stream is None or stream.getvalue() == ""
