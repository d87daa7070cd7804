import os
import shutil
import zoneinfo
from importlib.resources import files as resources

import polars as pl
import pytest

from driftline.pipelines.cache import ingest, libraries
from driftline.pipelines.cache.catalog import survey_sources
from driftline.pipelines.cache.logs import UnitLogs
from driftline.pipelines.config.loading import read_plant

pytestmark = pytest.mark.usefixtures("files_are_at_rest")


def look(site):
    plant = read_plant(site.plant)
    survey = survey_sources(plant, site.units)["logs"]
    return survey, UnitLogs.listed(plant, "a", {"logs": survey.listing}).fingerprint


def test_each_file_is_parsed_once_even_if_touched_or_the_catalog_is_lost(site, parsed):
    _, before = look(site)
    os.utime(site.file(0))
    assert look(site)[1] == before
    (site.out / "cache" / "catalog").write_bytes(b"damaged")
    assert look(site)[1] == before
    assert sorted(parsed) == [f"logs/day{day:03d}.parquet" for day in range(0, 70, 10)]


@pytest.mark.parametrize("change", ["tzdata", "pyarrow", "openpyxl", "the system's rules"])
def test_files_are_parsed_again_when_what_decides_their_times_changes(site, parsed, monkeypatch, change):
    monkeypatch.setattr(libraries, "_versions", libraries._versions.__wrapped__)
    monkeypatch.setattr(libraries, "_rules", libraries._rules.__wrapped__)
    monkeypatch.setattr(zoneinfo, "TZPATH", (str(site.folder),))
    look(site)
    if change == "the system's rules":
        (site.folder / "UTC").write_bytes((resources("tzdata") / "zoneinfo" / "Japan").read_bytes())
    version = libraries.version
    monkeypatch.setattr(libraries, "version", lambda name: version(name) + ".1" * (name == change))
    look(site)
    assert len(parsed) == 2 * 7


def test_a_correction_that_keeps_size_and_mtime_is_noticed(site):
    site.rewrite(0, lambda rows: rows, compression="uncompressed", statistics=False)
    _, before = look(site)
    old = site.file(0).stat()
    site.rewrite(
        0, lambda rows: rows.with_columns(pl.col("value") + 1), compression="uncompressed", statistics=False
    )
    os.utime(site.file(0), ns=(old.st_atime_ns, old.st_mtime_ns))
    assert site.file(0).stat().st_size == old.st_size
    survey, after = look(site)
    assert survey.changes["changed"] == 1 and after != before


def test_another_format_order_or_name_holds_the_same_readings(site):
    site.edit("*.parquet", "*")
    _, before = look(site)
    pl.read_parquet(site.file(0)).reverse().write_csv(site.logs / "again.csv")
    site.file(0).unlink()
    assert look(site)[1] == before


def test_packs_of_deleted_files_are_collected(site):
    look(site)
    site.file(0).unlink()
    site.correct(10)
    assert look(site)[0].changes == {"deleted": 1, "changed": 1, "unchanged": 5}
    assert len(list((site.out / "cache" / "readings").iterdir())) == 2 * 6


def test_a_file_that_grows_while_it_is_parsed_is_read_again(site, monkeypatch):
    parse = ingest._parse

    def parse_while_writing(request, copy, *outputs):
        if copy.path == site.file(60):
            site.export(60, 12)
        return parse(request, copy, *outputs)

    original = site.file(60).read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(ingest, "_parse", parse_while_writing)
        _, longer = look(site)
    site.file(60).write_bytes(original)
    assert look(site)[1] != longer


def test_an_unreadable_file_keeps_its_earlier_readings_while_they_mean_the_same(site):
    _, before = look(site)
    site.file(20).write_bytes(site.file(20).read_bytes()[:500])
    for _ in range(2):
        survey, after = look(site)
        assert (list(survey.unread), survey.problem, after) == (["logs/day020.parquet"], None, before)
    site.configure(source="missing = [-1]")
    assert "day020" in look(site)[0].problem.message


def test_one_of_two_globs_going_empty_is_no_deletion(site):
    older = site.folder / "older"
    older.mkdir()
    site.file(0).rename(older / "first.parquet")
    site.edit('"logs/*.parquet"', '["logs/*.parquet", "older/*", "never/*"]')
    survey, before = look(site)
    assert survey.problem is None
    shutil.rmtree(older)
    assert '"older/*"' in look(site)[0].problem.message
    site.edit('"older/*", ', "")
    survey, after = look(site)
    assert survey.problem is None and after != before


@pytest.mark.parametrize("cause", ["link", "mount"])
def test_a_subfolder_that_is_cut_off_is_no_deletion(site, monkeypatch, cause):
    share = site.folder / "share" if cause == "link" else site.logs / "old"
    share.mkdir()
    site.file(0).rename(share / "first.parquet")
    site.edit("logs/*.parquet", "logs/**/*.parquet")
    if cause == "link":
        (site.logs / "old").symlink_to(share)
    with monkeypatch.context() as patch:
        if cause == "mount":
            patch.setattr(os.path, "ismount", lambda path: str(path) in (str(share.resolve()), "/"))
        _, before = look(site)
    shutil.rmtree(share)
    survey, after = look(site)
    assert (list(survey.unread), after) == (["logs/old/first.parquet"], before)


def test_a_later_file_settles_the_day_order_of_an_earlier_one(site):
    shutil.rmtree(site.logs)
    site.logs.mkdir()
    site.edit("*.parquet", "*.csv")

    def write(name, day):
        (site.logs / name).write_text(f"ts,unit,X,Y\n{day} 00:00,a,1,2\n{day} 01:00,a,1,2\n")

    write("one.csv", "03/04/2024")
    assert "time_format" in look(site)[0].problem.message
    write("two.csv", "13/04/2024")
    survey, _ = look(site)
    day_first = survey.listing.files["logs/one.csv"].parsed.contents.shares["a"].fingerprint
    write("two.csv", "04/13/2024")
    survey, _ = look(site)
    assert not survey.unread
    assert survey.listing.files["logs/one.csv"].parsed.contents.shares["a"].fingerprint != day_first
    (site.logs / "two.csv").unlink()
    assert "time_format" in look(site)[0].problem.message


class TestKeepPurged:
    @pytest.fixture(autouse=True)
    def keep(self, site):
        site.configure(source="keep_purged = true")

    def test_purged_files_outlive_the_cache_and_the_folder(self, site):
        _, before = look(site)
        site.file(0).unlink()
        assert look(site)[1] == before
        shutil.rmtree(site.logs)
        shutil.rmtree(site.out / "cache")
        survey, after = look(site)
        assert after == before and survey.problem is None and "kept copies" in survey.notes[0]

    def test_the_copy_follows_a_correction_but_not_a_half_written_file(self, site):
        look(site)
        site.correct(0)
        _, corrected = look(site)
        site.file(0).write_bytes(b"PAR1 cut short")
        look(site)
        site.file(0).unlink()
        survey, after = look(site)
        assert after == corrected and not survey.unread

    def test_a_renamed_file_counts_once(self, site):
        _, before = look(site)
        site.file(0).rename(site.logs / "renamed.parquet")
        assert look(site)[1] == before

    def test_logs_outside_the_plants_folder_stay_inside_the_archive(self, site):
        outside = site.logs.rename(site.folder.parent / "outside")
        site.edit("logs/*", "../outside/*")
        _, before = look(site)
        shutil.rmtree(outside)
        assert look(site)[1] == before
        assert len(list((site.out / "archive").rglob("*.parquet"))) == 7
