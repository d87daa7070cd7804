"""What the command leaves in Dagster's history: above all, green for what is current and nothing else."""

import errno
import shutil
import signal

import dagster as dg
import pytest

from driftline.dagster import build_definitions
from driftline.pipelines.config.loading import read_plant
from driftline.pipelines.recording import event_log, quick_storage
from driftline.pipelines.recording.runs import sign_of_life
from tests.pipelines.orchestration.colours import (
    GREEN,
    KEYS,
    RED,
    RUNNING,
    STAGES,
    all_of,
    colours,
    history,
)
from tests.pipelines.orchestration.forks import Fork, backfill_until_killed
from tests.pipelines.sites import driftline


def shown(site, definitions):
    with history(site) as instance:
        return colours(instance, definitions)


def test_every_partition_is_recorded_with_its_metadata_also_after_the_history_is_deleted(published):
    for is_deleted in (False, True):
        if is_deleted:
            shutil.rmtree(published.out / "dagster")
            assert "nothing recomputed" in published.run().out
        with history(published) as instance:
            assert [(run.job_name, run.is_success) for run in instance.get_runs()] == [("update", True)]
            for name in STAGES:
                records = instance.fetch_materializations(dg.AssetKey(name), 99, ascending=True).records
                assert sorted(record.partition_key for record in records) == KEYS
                shown = [record.asset_materialization.metadata for record in records]
                assert all(metadata["dagster/partition_row_count"].value for metadata in shown)
                [asset] = instance.get_asset_records([dg.AssetKey(name)])
                assert asset.asset_entry.last_materialization_record == records[-1]
                assert asset.asset_entry.last_run_id == records[-1].run_id
                tags = instance.get_event_tags_for_asset(dg.AssetKey(name), {"dagster/partition/unit": "b"})
                assert len(tags) == 3
            assert all("data:image/svg+xml" in metadata["fouling: drift"].value for metadata in shown)
            assert [metadata["fouling: provisional"].value for metadata in shown] == [False, False, True] * 2


def test_a_worker_records_while_the_command_publishes_and_tells_if_that_fails(published, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    published.export(70, 1)
    with monkeypatch.context() as patch:
        patch.setattr("driftline.pipelines.publishing.generations.commit", refuse)
        assert "No space left" in driftline("run", published.plant, "--workers", 2).expect(1).err
    with history(published) as instance:
        failed = instance.get_runs()[0]
        [event] = instance.all_logs(failed.run_id, dg.DagsterEventType.STEP_FAILURE)
        assert failed.is_failure and "No space left" in event.dagster_event.step_failure_data.error.message

    published.export(71, 1)
    assert "missing from" not in driftline("run", published.plant, "--workers", 2).expect(0).text
    with history(published) as instance:
        assert [run.is_success for run in instance.get_runs()] == [True, False, True]
        event = instance.get_latest_materialization_event(dg.AssetKey("publication"))
        assert event.asset_materialization.tags["dagster/data_version"] == published.generation().parent.name
    published.run()
    with history(published) as instance:
        assert len(instance.get_runs()) == 3


def test_a_stale_unit_is_red_until_it_recovers(published):
    definitions = build_definitions(published.plant)
    for day in range(0, 70, 10):
        published.rewrite(day, lambda rows: rows.remove(unit="b", tag="X"))
    published.run(status=1)
    assert dict(published.query("SELECT unit, stale FROM runs").rows()) == {"a": False, "b": True}
    assert shown(published, definitions) == all_of(GREEN, {key: RED for key in KEYS if "|b" in key})
    for day in range(0, 70, 10):
        published.export(day)
    assert "nothing recomputed" in published.run().out
    assert shown(published, definitions) == all_of(GREEN)


def test_a_month_that_has_gone_is_red_until_someone_materialises_it_as_empty(published):
    definitions = build_definitions(published.plant, workers=1)
    for day in range(0, 40, 10):
        published.rewrite(day, lambda rows: rows.remove((rows["unit"] == "a") & (rows["ts"].dt.month() == 1)))
    published.run()
    assert shown(published, definitions) == all_of(GREEN, {"2021-01-01|a": RED})
    with history(published) as instance:
        definitions.resolve_job_def("estimate").execute_in_process(instance=instance, partition_key=KEYS[0])
        last = instance.get_latest_materialization_event(dg.AssetKey("smoothed")).asset_materialization
        assert last.metadata["dagster/partition_row_count"].value == 0
    published.run()
    assert shown(published, definitions) == all_of(GREEN)


def test_one_run_puts_right_what_a_kill_and_a_wipe_have_left(published):
    definitions = build_definitions(published.plant)
    assert Fork(published, backfill_until_killed, published).outcome().status == -signal.SIGKILL
    assert shown(published, definitions) == all_of(GREEN, {key: RUNNING for key in KEYS if "|a" in key})
    with history(published) as instance:
        instance.wipe_assets([dg.AssetKey("samples"), dg.AssetKey("publication")])
        alive = instance.add_run(dg.DagsterRun("update", status=dg.DagsterRunStatus.STARTED))
        with sign_of_life(read_plant(published.plant), alive.run_id):
            assert "nothing recomputed" in published.run().out
        assert colours(instance, definitions) == all_of(GREEN)
        assert instance.get_latest_materialization_event(dg.AssetKey("publication"))
        statuses = [(run.job_name, run.status.value) for run in instance.get_runs()]
        assert statuses[1:3] == [("update", "STARTED"), ("estimate", "FAILURE")]
        assert len(instance.fetch_materializations(dg.AssetKey("smoothed"), 99).records) == 6 + 3


def test_the_marks_are_read_from_dagster_when_their_copy_is_lost(published):
    shutil.rmtree(published.out / "cache" / "recorded")
    published.correct(60, "b")
    published.run()
    with history(published) as instance:
        records = instance.fetch_materializations(dg.AssetKey("filtered"), 99, ascending=True).records
    assert [record.partition_key for record in records[6:]] == ["2021-03-01|b"]


def test_the_quick_storages_are_for_a_dagster_that_they_are_known_to_fit(monkeypatch):
    stock = event_log.storages("1.99.0")
    assert all(kind.__module__.startswith("dagster.") for kind in stock)
    if not dg.__version__.startswith(event_log.KNOWN_SERIES):
        pytest.skip("the quick storages are not in use")
    assert event_log.storages(dg.__version__) == (quick_storage.EventLog, quick_storage.Runs)
    monkeypatch.setattr(quick_storage.EventLog, "_event_to_row", lambda self, event, more: None)
    assert event_log.storages(dg.__version__) == stock


def test_a_history_goes_on_with_the_stock_storages_and_back(published, monkeypatch):
    definitions = build_definitions(published.plant)
    published.export(70)
    with monkeypatch.context() as patch:
        for name, kind in zip(("EventLog", "Runs"), event_log.storages("1.99.0"), strict=True):
            patch.setattr(event_log, name, kind)
        published.run()
        with history(published) as instance:
            assert type(instance.event_log_storage).__module__.startswith("dagster.")
    assert shown(published, definitions) == all_of(GREEN)
    with history(published) as instance:
        assert [run.is_success for run in instance.get_runs()] == [True, True]
