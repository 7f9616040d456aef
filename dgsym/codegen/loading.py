"""Loads a module's source. Its machine code is kept by runtime/compiler/machine_code.py."""

import hashlib
import linecache
import marshal
import sys
import threading
from functools import partial
from types import ModuleType

from dgsym.runtime import results
from dgsym.runtime.compiler.store import digest, stored

_LOADING = threading.Lock()


def load(source: str) -> ModuleType:
    """The module with this source; the same one each time in a process."""
    name = f"dgsym_{hashlib.sha256(source.encode()).hexdigest()[:32]}"
    with _LOADING:
        if name not in sys.modules:
            sys.modules[name] = _execute(name, source)
        return sys.modules[name]


def _bytecode(source: str, label: str) -> bytes:
    return marshal.dumps(compile(source, label, "exec", dont_inherit=True))


def _execute(name: str, source: str) -> ModuleType:
    module, label = ModuleType(name), f"<{name}>"
    linecache.cache[label] = len(source), None, source.splitlines(True), label  # for tracebacks
    code = stored(digest(name, sys.version), partial(_bytecode, source, label))
    exec(marshal.loads(code), vars(module))
    # With dgsym's own classes, results pickle and one `except` clause serves every stepper.
    for shared in (results.Stats, results.Solution, results.BatchSolution, results.StepError):
        setattr(module, shared.__name__, shared)
    return module
