"""Marks and orders the tests, and gives each run an empty cache unless DGSYM_CACHE_DIR is set."""

import compileall
import gc
import os
import tempfile
from fnmatch import fnmatchcase

import pytest

SELECTIONS = "quick", "checked", "slow"
# So that the workers finish together: the longest file, and many short ones that hardly compile.
FIRST = "tests/test_notebooks.py"
LAST = "tests/system/", "tests/graph/", "tests/report/", "tests/schemes/"


def pytest_addoption(parser):
    for name in SELECTIONS:
        parser.addini(name, f"Patterns of the test ids that `-m {name}` selects.", "linelist")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    items.sort(key=lambda item: item.nodeid.startswith(LAST) - item.nodeid.startswith(FIRST))
    for name in SELECTIONS:
        starts = config.getini(name)
        for item in items:
            if any(fnmatchcase(item.nodeid, f"tests/{start}*") for start in starts):
                item.add_marker(name)


def pytest_configure(config):
    config.option.loadscopereorder = False  # xdist would leave the files of few, slow tests to last
    gc.set_threshold(50_000)  # sympy and numba make many objects, and searching them is slow
    # Many tests start a process, and each would do this again if Python writes no bytecode.
    compileall.compile_dir(config.rootpath / "dgsym", quiet=2)
    if not os.environ.get("DGSYM_CACHE_DIR"):
        folder = tempfile.TemporaryDirectory(prefix="dgsym-tests-", ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["DGSYM_CACHE_DIR"] = folder.name
