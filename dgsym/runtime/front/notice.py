"""Tells a person who is waiting that the solver is being compiled."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_SECONDS_BEFORE_NOTICE = 2.0
_NOTICE = "dgsym: compiling the solver. It is cached, so later runs will start sooner."


def _is_watched() -> bool:
    """Whether standard error goes to a terminal or a notebook."""
    if any(kind.__module__.startswith("ipykernel.") for kind in type(sys.stderr).__mro__):
        return True
    with suppress(AttributeError, ValueError):  # there is none, or it is closed
        return sys.stderr.isatty()
    return False


@contextmanager
def notice_if_slow() -> Iterator[None]:
    if not _is_watched():
        yield
        return
    timer = threading.Timer(_SECONDS_BEFORE_NOTICE, sys.stderr.write, [f"{_NOTICE}\n"])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
