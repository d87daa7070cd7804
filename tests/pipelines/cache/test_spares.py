import polars as pl
import pytest

from driftline.pipelines.cache import spares
from driftline.pipelines.cache.catalog import load_catalog
from driftline.pipelines.config.loading import read_plant
from driftline.pipelines.runner import update
from tests.pipelines.sites import Site, assert_same

pytestmark = pytest.mark.usefixtures("files_are_at_rest", "no_history")

DAYS = list(range(0, 110, 10))
# The record ends on 20 April. March is kept for late files, with the file that its first sample reaches into.
KEPT = DAYS[5:]


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setattr(spares, "_BYTES_WORTH_DROPPING", 0)
    return Site(tmp_path / "site", days=110)


def held(site):
    """The first days of the files whose readings are in the cache."""
    files = load_catalog(read_plant(site.plant)).sources["logs"].files
    folder = site.out / "cache" / "readings"
    return [
        int(name[8:11]) for name, entry in files.items() if (folder / f"{entry.parsed.pack}.pieces").exists()
    ]


def test_old_readings_are_dropped_and_a_night_parses_only_its_own_file(site, parsed):
    site.run()
    assert held(site) == KEPT
    parsed.clear()
    site.export(110, 1)
    site.run()
    assert parsed == ["logs/day110.parquet"]
    site.assert_clean()


def test_a_change_to_the_past_parses_them_again(site, parsed):
    site.run()
    parsed.clear()
    site.correct(20)
    site.run()
    assert sorted(parsed) == [f"logs/day{day:03d}.parquet" for day in DAYS[:5]]
    assert held(site) == KEPT
    site.assert_clean()


def test_an_unreadable_old_file_matters_only_once_it_is_needed(site):
    site.run()
    before, content = site.tables(), site.file(0).read_bytes()
    site.file(0).write_bytes(content[:500])
    site.run(status=1)
    assert site.tables()["estimates"].equals(before["estimates"])

    site.correct(20)
    text = " ".join(site.run(status=1).text.split())
    assert "day000.parquet" in text and "needed again: mend the file" in text
    assert site.tables()["estimates"].equals(before["estimates"])

    site.file(0).write_bytes(content)
    site.run()
    site.assert_clean()


def test_a_file_that_changes_before_it_is_parsed_again_is_used_as_it_is_now(site, monkeypatch):
    site.run()
    site.correct(20)
    plan = update.plan
    with monkeypatch.context() as patch:
        patch.setattr(update, "plan", lambda *arguments: (plan(*arguments), site.correct(0))[0])
        site.run()
    assert_same(site.tables(), site.rebuilt())


def test_a_unit_that_was_left_out_or_cut_short_keeps_its_readings(site):
    site.run("--unit", "a")
    assert held(site) == DAYS
    site.run("--to", "2021-01-31", "--unit", "b")
    assert held(site) == DAYS


@pytest.mark.parametrize("reason", ["little room", "purged", "text"])
def test_readings_that_are_worth_their_room_stay(site, monkeypatch, reason):
    if reason == "little room":
        monkeypatch.setattr(spares, "_BYTES_WORTH_DROPPING", 2**20)
    elif reason == "purged":
        site.configure(source="keep_purged = true")
    else:
        site.edit("*.parquet", "*.csv")
        for day in DAYS:
            pl.read_parquet(site.file(day)).write_csv(site.file(day).with_suffix(".csv"))
    site.run()
    assert held(site) == DAYS
