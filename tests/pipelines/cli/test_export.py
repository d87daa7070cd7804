from datetime import datetime
from zoneinfo import ZoneInfo

import openpyxl
import polars as pl
import pytest
from openpyxl.utils.escape import unescape
from polars.testing import assert_frame_equal

from driftline.pipelines.export import workbook
from tests.pipelines.sites import Site, driftline, without_history

NAMES = ("=1+1", "007")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("export"), units=NAMES, days=20, top='timezone = "Asia/Kolkata"')
    site.edit("offset = {}", 'offset = { unit = "#N/A\\u0001_x0041_" }')
    with without_history():
        site.run()
    return site


def test_parquet_files_hold_every_table_and_view_exactly(site, tmp_path):
    folder = tmp_path / "it's new" / "results"
    for _ in range(2):
        driftline("export", site.plant, "--to", folder).expect(0)
    names = site.query("SELECT table_name FROM information_schema.tables WHERE table_schema = 'main'")
    assert sorted(path.name for path in folder.iterdir()) == sorted(f"{name}.parquet" for name in names[:, 0])
    for name in ("estimates", "forecasts", "ranking", "events", "runs"):
        assert_frame_equal(
            pl.read_parquet(folder / f"{name}.parquet"), site.query(f"FROM {name}"), check_exact=True
        )


def test_a_workbook_has_text_numbers_and_dates_by_the_plants_clock(site, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "DAILY_ROWS", 10)
    driftline("export", site.plant, "--to", tmp_path / "due.XLSX").expect(0)
    book = openpyxl.load_workbook(tmp_path / "due.XLSX")
    header, *rows = book.worksheets[0].iter_rows()
    cells = [{title.value: cell for title, cell in zip(header, row, strict=True)} for row in rows]
    ranking = site.query("FROM ranking").to_dicts()
    assert [(row["unit"].value, row["unit"].data_type) for row in cells] == [
        (r["unit"], "s") for r in ranking
    ]
    assert unescape(cells[-1]["value_unit"].value) == "#N/A\x01_x0041_"
    assert cells[0]["value"].value == pytest.approx(ranking[0]["value"], rel=1e-15)
    assert cells[0]["as_of"].value == datetime(2021, 1, 21, 4, 30)
    expected = ranking[0]["expected_at"].astimezone(ZoneInfo("Asia/Kolkata"))
    assert cells[0]["expected_at"].value.date() == expected.date()
    assert not any(cell.data_type in "fe" for sheet in book for row in sheet.iter_rows() for cell in row)
    assert book["daily"].max_row == 1 + 2 * 4
    assert any("Only the days after 2021-01-19" in row[2] for row in book["about"].values)


@pytest.mark.parametrize(
    ("to", "cause"),
    [
        ("logs", "among the logs"),
        ("out/generations/x", "own folders"),
        ("plant.toml", "is a file"),
        ("due.csv", "driftline sql"),
        ("s3://bucket/results", "a URL"),
    ],
)
def test_a_wrong_place_is_refused_and_nothing_is_written(site, monkeypatch, to, cause):
    monkeypatch.chdir(site.folder)
    before = sorted(site.folder.rglob("*"))
    assert cause in driftline("export", site.plant, "--to", to).expect(2).err
    assert sorted(site.folder.rglob("*")) == before


def test_a_failed_export_leaves_the_last_one(site, tmp_path, monkeypatch):
    def fill_the_disk(database, path):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    (tmp_path / "due.xlsx").write_bytes(b"last")
    monkeypatch.setattr(workbook, "write_workbook", fill_the_disk)
    assert "No space left" in driftline("export", site.plant, "--to", tmp_path / "due.xlsx").expect(1).err
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"last"]


def test_nothing_is_exported_before_a_run(tmp_path):
    site = Site(tmp_path, days=0)
    assert "driftline run" in driftline("export", site.plant, "--to", tmp_path / "results").expect(1).err
    assert not (tmp_path / "results").exists()
