"""Loads a module's source. Its machine code is kept by runtime/compiler/machine_code.py.

numba never lets go of a solver that it has seen. So the steppers of a process share one copy of
today's solver, and only their own systems are loaded, which are freed with them.
"""

import hashlib
import linecache
import marshal
import sys
import threading
import weakref
from collections import deque
from functools import partial
from types import ModuleType
from typing import Any

from dgsym.codegen.module_text import runtime_source, without_solver
from dgsym.runtime import results
from dgsym.runtime.compiler.store import digest, stored

_LOADING = threading.RLock()
# A worker of a sweep unpickles its stepper for each chunk, so the last few systems stay loaded.
_MOST_RECENT = 4
_RECENT: deque[str] = deque()


def load(source: str) -> ModuleType:
    """The module with this source."""
    name = f"dgsym_{hashlib.sha256(source.encode()).hexdigest()[:32]}"
    with _LOADING:
        if name in sys.modules:
            return sys.modules[name]
        if source is runtime_source() or (system := without_solver(source)) is None:
            return sys.modules.setdefault(name, _execute(name, source, {}))
        module = sys.modules[name] = _execute(name, system, vars(load(runtime_source())))
        _RECENT.append(name)
        if len(_RECENT) > _MOST_RECENT:
            sys.modules.pop(_RECENT.popleft(), None)
        return module


def _bytecode(source: str, label: str) -> bytes:
    return marshal.dumps(compile(source, label, "exec", dont_inherit=True))


def _execute(name: str, source: str, solver: dict[str, Any]) -> ModuleType:
    module, label = ModuleType(name), f"<{name}>"
    vars(module).update(item for item in solver.items() if not item[0].startswith("__"))
    linecache.cache[label] = len(source), None, source.splitlines(True), label  # for tracebacks
    weakref.finalize(module, linecache.cache.pop, label, None)
    code = stored(digest(name, bool(solver), sys.version), partial(_bytecode, source, label))
    exec(marshal.loads(code), vars(module))
    # With dgsym's own classes, results pickle and one `except` clause serves every stepper.
    for shared in (results.Stats, results.Solution, results.BatchSolution, results.StepError):
        setattr(module, shared.__name__, shared)
    return module
