import os
import signal
from contextlib import closing

import pytest

from driftline.pipelines.runner import update
from driftline.pipelines.runner.workers import LocalWorkers, Lost, report_progress


def halve(number):
    if number == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    report_progress(0.5)
    return 2 // number if number < 1 else number / 2


def test_a_dying_worker_costs_only_its_own_task_and_errors_come_back():
    seen = []
    options = {"heavy": True, "on_progress": lambda *report: seen.append(report)}
    with closing(LocalWorkers(2)) as workers:
        assert dict(workers.map(halve, [2, 3, 4, 6], **options)) == {2: 1, 3: Lost("SIGKILL"), 4: 2, 6: 3}
        assert sorted(seen) == [(2, 0.5), (4, 0.5), (6, 0.5)]
        with pytest.raises(ZeroDivisionError):
            list(workers.map(halve, [0], **options))


def test_a_preload_that_fails_or_kills_its_worker_costs_no_task(tmp_path, monkeypatch):
    (tmp_path / "fatal.py").write_text("import os; open(__file__ + '.ran', 'w'); os._exit(1)")
    monkeypatch.syspath_prepend(tmp_path)
    with closing(LocalWorkers(2)) as workers:
        assert not workers.start(1) and workers.start(5)
        workers.preload(["no_such_module"], slice(1))
        assert dict(workers.map(abs, [-1, -2], heavy=False, on_progress=print)) == {-1: 1, -2: 2}
    with closing(LocalWorkers(2)) as workers:
        workers.start(2)
        workers.preload(["fatal"], slice(2))
        assert dict(workers.map(abs, [-1, -2], heavy=False, on_progress=print)) == {-1: 1, -2: 2}
    assert (tmp_path / "fatal.py.ran").exists()


def add_sequel(number, sequel):
    return (halve(number) if number == 3 else 8 // number) + sequel() + sequel()


def test_a_task_in_two_parts_needs_a_free_worker_and_leaves_it_free():
    with closing(LocalWorkers(2)) as workers:
        assert workers.begin(add_sequel, 2) is None
        workers.start(2)
        with pytest.raises(ZeroDivisionError):
            workers.begin(add_sequel, 0)(1)
        assert workers.begin(add_sequel, 3)(1) == Lost("SIGKILL")
        assert workers.begin(add_sequel, 8)(10) == 21


def test_a_unit_whose_workers_keep_dying_is_marked_stale(published, monkeypatch):
    update_unit = update.update_unit
    monkeypatch.setattr(
        update, "update_unit", lambda task: Lost("SIGKILL") if task.unit == "a" else update_unit(task)
    )
    published.export(70)
    assert "its worker died (SIGKILL)" in published.run(status=1).err
    assert published.query(
        "SELECT unit, stale, data_until::DATE::VARCHAR FROM runs ORDER BY unit"
    ).rows() == [
        ("a", True, "2021-03-11"),
        ("b", False, "2021-03-21"),
    ]
