"""A few drawn models. `python -m tests.combinations` draws many."""

from contextlib import closing

import pytest

from tests.combinations.judge import verdict_of
from tests.combinations.workers import Worker

SEED = 1
# These have every family and many blocks, but few systems, as compiling is most of the cost.
MODELS = [4, 5, 6, 16, 20, 22, 24, 26, 29, 40, 41, 42, 43, 100, 102, 120, 122, 181, 212, 236, 238]


@pytest.fixture(scope="module")
def worker():
    with closing(Worker()) as worker:
        yield worker


@pytest.mark.parametrize("index", MODELS)
def test_a_drawn_model_is_right(worker, index):
    verdict = verdict_of(worker, SEED, index)
    assert verdict.passed, str(verdict)
