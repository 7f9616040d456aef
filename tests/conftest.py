"""Gives each run an empty stepper cache, shared by its workers, unless DGSYM_CACHE_DIR is set."""

import os
import tempfile


def pytest_configure(config):
    if not os.environ.get("DGSYM_CACHE_DIR"):
        folder = tempfile.TemporaryDirectory(prefix="dgsym-tests-", ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["DGSYM_CACHE_DIR"] = folder.name
