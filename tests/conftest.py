"""Marks the selections, and gives each run an empty cache unless DGSYM_CACHE_DIR is set."""

import os
import tempfile
from fnmatch import fnmatchcase

import pytest

SELECTIONS = "quick", "checked"


def pytest_addoption(parser):
    for name in SELECTIONS:
        parser.addini(name, f"Patterns of the test ids that `-m {name}` selects.", "linelist")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for name in SELECTIONS:
        starts = config.getini(name)
        for item in items:
            if any(fnmatchcase(item.nodeid, f"tests/{start}*") for start in starts):
                item.add_marker(name)


def pytest_configure(config):
    if not os.environ.get("DGSYM_CACHE_DIR"):
        folder = tempfile.TemporaryDirectory(prefix="dgsym-tests-", ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["DGSYM_CACHE_DIR"] = folder.name
