"""A few drawn models. `python -m tests.combinations` draws many."""

from contextlib import closing

import pytest

from tests.combinations.judge import verdict_of
from tests.combinations.workers import Worker

SEED = 1
# Four models in a row share a system. These have every family, and cost few compilations.
MODELS = range(24)


@pytest.fixture(scope="module")
def worker():
    with closing(Worker()) as worker:
        yield worker


@pytest.mark.parametrize("index", MODELS)
def test_a_drawn_model_is_right(worker, index):
    verdict = verdict_of(worker, SEED, index)
    assert verdict.passed, str(verdict)
