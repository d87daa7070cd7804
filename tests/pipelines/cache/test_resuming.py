from unittest.mock import patch

import pytest

from driftline.estimators import engine
from driftline.pipelines.cache.ledger import read_records
from tests.pipelines.sites import Site

pytestmark = pytest.mark.usefixtures("no_history")


def filtered_rows(site, *flags):
    with patch.object(engine, "run_filters", wraps=engine.run_filters) as filtering:
        site.run(*flags)
    return sum(len(call.args[1]) for call in filtering.call_args_list)


def outputs(site):
    (folder,) = site.out.glob("cache/units/*")
    return {step: record.outputs for step, record in read_records(folder).items()}


def test_a_night_filters_only_its_day_and_leaves_the_bytes_of_a_rebuild(tmp_path):
    site = Site(tmp_path, units=("a",), days=40)
    whole = filtered_rows(site)
    for day in (40, 41):
        site.export(day, 1)
        assert filtered_rows(site) < 1.1 * whole / 40
    nightly = outputs(site)
    assert filtered_rows(site, "--force") > whole
    assert outputs(site) == nightly


def test_a_correction_before_the_bookmark_filters_the_partition_afresh(tmp_path):
    site = Site(tmp_path, units=("a",), days=40)
    whole = filtered_rows(site)
    site.export(40, 3)
    site.run()
    site.correct(40)
    assert filtered_rows(site) == pytest.approx(whole * 12 / 40, rel=0.02)
    site.assert_clean()
