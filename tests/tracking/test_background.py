"""Runs that a second process writes are complete, even if either process dies."""

import time

import psutil
import pytest

from fblsec.store import background
from fblsec.store.location import Location
from fblsec.store.run_writer import RunWriter
from fblsec.store.store import Store
from tests.workplace import wait_until


@pytest.fixture
def store(place):
    return Store(Location())


def write_run(store, number):
    writer = RunWriter.start(store, f"run {number}", {}, {"number": number})
    writer.finish({"value": number}, [], time.time(), {"word": "text"})
    return writer.run_id


def wait_for_second_process(store):
    """Return the process, once it takes writes."""
    run_id = RunWriter.start(store, "probe", {}, {}).run_id
    probe = background.Write(run_id, "set_tag", {"key": "probe", "value": "1"})
    wait_until(lambda: background._active_writers[-1].submit(probe))
    (process,) = [
        child for child in psutil.Process().children() if background.__name__ in child.cmdline()
    ]
    return process


def assert_complete(store, run_ids):
    for number, run_id in enumerate(run_ids):
        run = store.get(run_id)
        assert (run.info.status, run.data.params) == ("FINISHED", {"number": str(number)})
        assert run.data.tags["word"] == "text"
        assert [point.value for point in store.client.get_metric_history(run_id, "value")] == [
            number
        ]


@pytest.mark.parametrize("is_killed", [False, True])
def test_every_run_is_complete_afterwards(store, is_killed):
    with background.writing_in_background(store, True) as failures:
        process = wait_for_second_process(store)
        run_ids = [write_run(store, number) for number in range(10)]
        if is_killed:
            process.kill()
        run_ids += [write_run(store, number) for number in range(10, 20)]
    assert not failures
    assert not process.is_running()
    assert_complete(store, run_ids)


def test_a_run_that_cannot_be_written_is_named_and_is_not_marked_finished(store):
    with background.writing_in_background(store, True) as failures:
        wait_for_second_process(store)
        broken = RunWriter.start(store, "broken", {}, {})
        broken.finish({}, [], time.time(), {"not\0allowed": "text"})
        run_ids = [write_run(store, number) for number in range(3)]
    assert list(failures) == [broken.run_id]
    assert store.get(broken.run_id).info.status == "RUNNING"
    assert_complete(store, run_ids)


def test_a_long_sweep_logs_each_jobs_own_result(place):
    place.ok("run", "-m", "algorithm=direct", "system.power_dbm=range(24)", "draws=400")
    runs = place.runs("run", "FINISHED")
    rates = {int(run.data.params["system.power_dbm"]): run.data.metrics for run in runs}
    ordered = [rates[power]["sum_secrecy_rate"] for power in range(24)]
    assert ordered == sorted(set(ordered))
