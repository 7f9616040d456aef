"""A hang is caught."""

from contextlib import closing

import pytest

from tests.combinations.workers import Died, Worker, time_limit


def count_to(n, announce):
    announce("counting")
    with time_limit(0.1):
        return sum(range(n))  # Like compiled code, this loop heeds no handler of signals.


def test_a_hang_ends_the_worker_and_the_next_job_gets_a_new_one():
    with closing(Worker()) as worker:
        with pytest.raises(Died) as death:
            worker.call(count_to, 10**15)
        assert death.value.hung and death.value.announced == "counting"
        assert worker.call(count_to, 4) == 6
