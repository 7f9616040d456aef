"""The progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any


@contextmanager
def progress_bar(total: float, wanted: bool = True) -> Iterator[Callable[[float], Any]]:
    """Yields the function to call with how much of `total` is done."""
    if not wanted:
        yield lambda done: None
        return
    try:
        tqdm = import_module("tqdm.auto").tqdm
    except ImportError:  # a generated module must run without it
        yield lambda done: print(f"\r{done / (total or 1):4.0%}", end="", file=sys.stderr)
        print(file=sys.stderr)
        return
    with tqdm(total=1.0, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:
        yield lambda done: bar.update(min(1.0, done / total if total else 1.0) - bar.n)
