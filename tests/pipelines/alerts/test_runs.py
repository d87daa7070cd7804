"""Alerts from real runs. The site's gain passes its limit on day 30, and is reset on day 45."""

import os
import shutil
import signal
import sys

import pytest

from tests.pipelines.orchestration.forks import Fork
from tests.pipelines.sites import Site, without_history


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path / "site", units=("a",), days=60)


def kill_at(name, ending):
    def watch(event, arguments):
        if event == name and ending in str(arguments):
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)


@without_history()
def test_a_folder_that_gains_alerts_is_told_what_holds_now_and_a_kill_loses_nothing(site, hook, mailbox):
    site.run()
    assert not (site.out / "alerts.json").exists()
    assert len(site.query("FROM events WHERE kind = 'limit'")) == 1
    site.configure(top=f'[alerts]\nto = ["{hook.url}", "{mailbox.url}"]\nwithin = "60d"')
    assert "sent to 2 addresses" in site.run().out
    (message,) = hook.take()
    expected = site.query("SELECT expected_at FROM forecasts WHERE parameter = 'gain'").item()
    assert f"a: gain (fouling) is expected at its limit of 2.3 on {expected:%Y-%m-%d}" in message
    assert "reached" not in message and len(mailbox.mails) == 1

    site.export(60, 20)
    published = site.generation()
    for moment in (("open", "alerts.json"), ("socket.connect", str(hook.server_port))):
        assert Fork(site, kill_at, *moment).outcome().status == -signal.SIGKILL
        assert site.generation() != published and hook.take() == []
    assert "nothing published" in site.run().out
    (message,) = hook.take()
    assert "has reached its limit" in message
    assert [mail["subject"] for mail in mailbox.mails[1:]] == ["Driftline site: 1 at the limit"]

    shutil.rmtree(site.out / "cache")
    site.run()
    assert hook.take() == [] and len(mailbox.mails) == 2

    hook.status = 500
    site.logs.rename(site.folder / "away")
    outcome = site.run(status=1)
    assert "not delivered" in outcome.text and "token-7f3a" not in outcome.text
    assert site.query("SELECT stale FROM runs").item() and "1 failed" in mailbox.mails[2]["subject"]
