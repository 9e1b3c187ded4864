import threading

import pytest

from simulators.stores.behind import one_behind


def test_a_job_runs_beside_its_caller_and_ends_before_the_block_is_left():
    started, done = threading.Event(), []
    with pytest.raises(KeyboardInterrupt), one_behind() as start:
        start(lambda: done.append(1))
        start(lambda: done.append(started.wait(60)))
        assert done == [1]
        started.set()
        raise KeyboardInterrupt
    assert done == [1, True]


@pytest.mark.parametrize("jobs_after", [0, 2])
def test_a_failure_is_raised_and_no_job_follows_it(jobs_after):
    done = []
    with pytest.raises(ZeroDivisionError), one_behind() as start:
        start(lambda: 1 / 0)
        for _ in range(jobs_after):
            start(lambda: done.append(1))
    assert not done
