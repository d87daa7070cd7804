"""`driftline ui` with the real webserver and daemon. One test, as starting them is dear."""

import shutil
import socket

import psutil
import pytest
from playwright.sync_api import sync_playwright

from tests.pipelines.orchestration.services import LOCAL, alive, family, free_port, graphql, owned
from tests.pipelines.sites import Site, driftline, spawn, wait_for

UNITS = ("a", "b", "c|<b>d</b>", "e", "f")
STAGES = ("samples", "filtered", "smoothed")

PARTITIONS = """{ assetNodeOrError(assetKey: {path: ["smoothed"]}) {
    ... on AssetNode { partitionKeys partitionStats { numMaterialized numPartitions } } } }"""
BACKFILL = """mutation($params: LaunchBackfillParams!) { launchPartitionBackfill(backfillParams: $params) {
    ... on LaunchBackfillSuccess { backfillId } ... on PythonError { message } } }"""
BACKFILL_STATUS = """query($id: String!) { partitionBackfillOrError(backfillId: $id) {
    ... on PartitionBackfill { status } } }"""
SCHEDULED = """{ runsOrError(filter: {tags: [{key: "dagster/schedule_name", value: "nightly"}]}) {
    ... on Runs { results { status } } } }"""
CHECKS = """{ assetNodeOrError(assetKey: {path: ["publication"]}) { ... on AssetNode { assetChecksOrError {
    ... on AssetChecks { checks { name executionForLatestMaterialization { status } } } } } } }"""


def test_the_daemon_and_the_ui(tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    site, port = Site(tmp_path / "site", UNITS, days=100), free_port()
    with (
        (tmp_path / "errors").open("w") as errors,
        owned(spawn("ui", site.plant, "--port", port, stderr=errors)) as ui,
    ):
        assert any(f"http://{LOCAL}:{port}" in line for line in ui.stdout), (tmp_path / "errors").read_text()
        backfill_everything(site, port)
        schedule_a_run_on_a_new_month(site, port)
        if chromium:
            look_at_a_partition(chromium, port)

        processes = family(ui)
        listening = [link for process in processes for link in links(process) if link.status == "LISTEN"]
        assert {link.laddr.ip for link in listening} == {LOCAL}
        ui.terminate()
        assert ui.wait(120) == 0
        wait_for(lambda: not alive(processes), 30)
    assert "nothing recomputed" in site.run().out
    if not chromium:
        pytest.skip("all passed but the browser's part: no Chromium on the PATH")


def links(process):
    try:
        return process.net_connections()
    except psutil.NoSuchProcess:
        return []


def partitions(port):
    return graphql(port, PARTITIONS)["assetNodeOrError"]


def backfill_everything(site, port):
    keys = partitions(port)["partitionKeys"]
    assert len(keys) == 5 * 4
    assets = [{"path": [name]} for name in ("readings", *STAGES, "publication")]
    launched = graphql(port, BACKFILL, params={"assetSelection": assets, "partitionNames": keys[::-1]})

    def ended():
        answer = graphql(port, BACKFILL_STATUS, id=launched["launchPartitionBackfill"]["backfillId"])
        status = answer["partitionBackfillOrError"]["status"]
        return status != "REQUESTED" and status

    assert wait_for(ended, 900, pause=2) == "COMPLETED_SUCCESS"
    assert partitions(port)["partitionStats"] == {"numMaterialized": 20, "numPartitions": 20}
    site.assert_clean()


def schedule_a_run_on_a_new_month(site, port):
    site.export(120, 2)
    site.correct(40)
    site.configure(top='schedule = { cron = "* * * * *", timezone = "Asia/Tokyo" }')

    def ended():
        statuses = {run["status"] for run in graphql(port, SCHEDULED)["runsOrError"]["results"]}
        return statuses & {"SUCCESS", "FAILURE"}

    assert wait_for(ended, 900, pause=2) == {"SUCCESS"}
    site.configure()
    site.assert_clean()
    wait_for(
        lambda: partitions(port).get("partitionStats") == {"numMaterialized": 25, "numPartitions": 25},
        pause=2,
    )
    checks = graphql(port, CHECKS)["assetNodeOrError"]["assetChecksOrError"]["checks"]
    assert {check["name"] for check in checks} == {"coverage", "freshness", "fit", "limits"}


def look_at_a_partition(chromium, port):
    offline = ["--disable-background-networking", f"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE {LOCAL}"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=offline)
        page, trouble = browser.new_page(viewport={"width": 1400, "height": 900}), []
        page.set_default_timeout(120_000)
        page.on("pageerror", lambda error: trouble.append(error))
        page.goto(f"http://{LOCAL}:{port}/assets/smoothed?view=partitions&partition=2021-02-01%7Ca")
        page.get_by_text("Materialized (25)").wait_for()
        page.get_by_text("c%7C<b>d</b>").wait_for()
        page.get_by_text("fouling: tikhonov: RMSE of y").wait_for()
        page.get_by_text("Show Markdown").click()
        page.wait_for_function("document.querySelector('img[alt=drift]')?.naturalWidth > 0")
        browser.close()
    assert not trouble


def test_a_port_in_use(site):
    with socket.create_server((LOCAL, 0)) as taken:
        assert "--port" in driftline("ui", site.plant, "--port", taken.getsockname()[1]).expect(1).err
