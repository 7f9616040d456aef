"""`python -m benchmarks` runs them all. It needs the `peers` extra, and an idle machine."""

import os
import tempfile

from benchmarks import ensemble, large, race, startup, steps

with tempfile.TemporaryDirectory() as cache:
    os.environ["DGSYM_CACHE_DIR"] = cache  # so that compile times are real
    for benchmark in (race, steps, ensemble, startup, large):
        benchmark.main()
