"""The error for input that cannot be right, and the limits that keep `derive` quick."""

import gc
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

MAX_STATES = 100_000
MAX_SENSITIVITIES = 200_000  # states times the variables that they are differentiated by
MAX_NESTING = 200
MAX_NODES = 5_000_000
MAX_TERMS = 500_000
MAX_OPERATIONS = 20_000

# Symbolic work takes turns among threads. It shares the table of nodes, mpmath's precision and the
# recursion limit, and a formula that was computed twice might not be the same object.
SYMBOLIC_LOCK = threading.RLock()


class DerivationError(ValueError):
    """The system cannot be right, or is past a limit. The message names the cause and the fix."""


def brief(value: object, width: int = 160) -> str:
    """`value` as one line of text that fits in a message."""
    text = " ".join(str(value).split())
    return text if len(text) <= width else text[: width - 3] + "..."


@contextmanager
def paused_collection() -> Iterator[None]:
    """For work that makes many objects and little garbage, such as imports and derivations."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@contextmanager
def deep_recursion() -> Iterator[None]:
    """Gives sympy, which recurses, the room for MAX_NESTING; past that, a DerivationError.

    It also pauses the search for garbage, which takes a third of a large system's time.
    """
    with SYMBOLIC_LOCK, paused_collection():
        before = sys.getrecursionlimit()
        sys.setrecursionlimit(max(before, 15 * MAX_NESTING))
        try:
            yield
        except RecursionError:
            raise DerivationError(
                f"An expression is nested too deeply; the limit is {MAX_NESTING} levels. Write it "
                "flatter, as a sum of simpler terms."
            ) from None
        finally:
            sys.setrecursionlimit(before)
