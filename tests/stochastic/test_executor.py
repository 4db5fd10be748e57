import itertools
import os
import threading

import pytest

from epicross import EpicrossError, InputError
from epicross.stochastic.executor import checkpoint, ordered_map


@pytest.mark.parametrize(("workers", "processes"), [(1, False), (4, False), (2, True)])
def test_results_and_errors_come_in_order(workers, processes):
    results = ordered_map(int, [*"12345678", "x", "y"], workers=workers, processes=processes)
    assert list(itertools.islice(results, 8)) == list(range(1, 9))
    with pytest.raises(ValueError, match="'x'"):
        next(results)


def test_tasks_run_at_once_and_the_slow_one_still_comes_first():
    second_done = threading.Event()

    def task(number):
        if number == 0:
            assert second_done.wait(30)
        second_done.set()
        return number

    assert list(ordered_map(task, range(2), workers=2)) == [0, 1]


def test_only_a_few_tasks_run_ahead():
    items = itertools.count()
    assert next(ordered_map(abs, items, workers=2)) == 0
    assert next(items) <= 8


def test_closing_stops_a_task_at_its_checkpoint():
    started, stopped = threading.Event(), threading.Event()

    def task(number):
        if number == 0:
            return started.wait(30)
        started.set()
        try:
            while not stopped.wait(0.01):
                checkpoint()
        finally:
            stopped.set()

    results = ordered_map(task, range(2), workers=2)
    assert next(results)
    results.close()
    assert stopped.wait(30)


def test_a_process_that_dies_is_reported():
    with pytest.raises(EpicrossError, match="worker process died"):
        list(ordered_map(os._exit, [1, 1], workers=2, processes=True))


@pytest.mark.parametrize("workers", [0, -1, 1.5, 10**6])
def test_a_bad_number_of_workers_is_refused(workers):
    with pytest.raises(InputError, match="workers"):
        list(ordered_map(abs, [1], workers=workers))
