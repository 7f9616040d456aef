"""Marks the quick selection, and gives each run an empty cache unless DGSYM_CACHE_DIR is set."""

import os
import tempfile
from fnmatch import fnmatchcase

import pytest


def pytest_addoption(parser):
    parser.addini("quick", "Patterns of the test ids that `-m quick` selects.", "linelist")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        if any(fnmatchcase(item.nodeid, f"tests/{start}*") for start in config.getini("quick")):
            item.add_marker("quick")


def pytest_configure(config):
    if not os.environ.get("DGSYM_CACHE_DIR"):
        folder = tempfile.TemporaryDirectory(prefix="dgsym-tests-", ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["DGSYM_CACHE_DIR"] = folder.name
