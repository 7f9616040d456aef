"""Loads a module's source, with a file behind it so that numba can keep its machine code.

The file is named after the source, and what runs is the text in memory. So a stale, damaged or
unwritable cache can cost a compilation, but cannot change a result.
"""

import hashlib
import os
import sys
import threading
from contextlib import suppress
from pathlib import Path
from types import ModuleType

import platformdirs

from dgsym.codegen.files import write_atomically
from dgsym.runtime import results

_LOADING = threading.Lock()


def cache_folder() -> Path:
    return Path(os.environ.get("DGSYM_CACHE_DIR") or platformdirs.user_cache_dir("dgsym"))


def load(source: str) -> ModuleType:
    """The module with this source; the same one each time in a process."""
    data = source.encode()
    name = f"dgsym_{hashlib.sha256(data).hexdigest()[:32]}"
    with _LOADING:
        if name not in sys.modules:
            path = cache_folder().expanduser().absolute() / f"{name}.py"
            with suppress(OSError):
                if not path.is_file() or path.read_bytes() != data:
                    path.parent.mkdir(parents=True, exist_ok=True)
                    write_atomically(path, data)
            sys.modules[name] = _execute(name, source, path)
        return sys.modules[name]


def _execute(name: str, source: str, path: Path) -> ModuleType:
    module = ModuleType(name)
    module.__file__ = str(path)
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    # With dgsym's own classes, results pickle and one `except` clause serves every stepper.
    for shared in (results.Stats, results.Solution, results.BatchSolution, results.StepError):
        setattr(module, shared.__name__, shared)
    return module
