"""Opens what `freeze.py` stored."""

import gzip
import importlib.util
import json
import pickle
import sys
from contextlib import contextmanager
from pathlib import Path

FOLDERS = sorted(Path(__file__).parent.glob("format_*"))


def read(folder, name):
    data = gzip.decompress((folder / f"{name}.gz").read_bytes())
    return {".json": json.loads, ".pickle": pickle.loads, ".py": bytes}[Path(name).suffix](data)


@contextmanager
def imported(stored, kind, folder):
    """A stored stepper, as its user imports it."""
    path = folder / f"{kind}_stepper.py"
    path.write_bytes(stored(path.name))
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
        yield module
    finally:
        del sys.modules[path.stem]
