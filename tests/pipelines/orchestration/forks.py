"""Real processes that start in milliseconds: forks of one server that has done the imports."""

import multiprocessing
import os
import resource
import signal
import sys
import threading

from tests.pipelines.sites import Outcome, driftline

_PRELOADED = [
    "driftline.pipelines.cache.unit",
    "driftline.pipelines.recording.event_log",
    "driftline.pipelines.recording.replay",
    "driftline.pipelines.runner.entry",
    "driftline.pipelines.publishing.publish",
    "driftline.pipelines.readings.log",
    "driftline.pipelines.report.page",
    "tests.pipelines.orchestration.warm",
    "tests.pipelines.sites",
]
_WRITES = ("os.mkdir", "os.remove", "os.rename", "os.symlink", "os.chmod", "sqlite3.connect")


class Fork:
    """`driftline run` on a site, in a process of its own that first calls `prepare(*arguments)`."""

    def __init__(self, site, prepare=None, *arguments):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(_PRELOADED)
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_run, args=(theirs, site.plant, prepare, arguments))
        self._process.start()
        theirs.close()
        self.writes = None

    def is_running(self):
        return self._process.is_alive()

    def outcome(self):
        assert self._pipe.poll(600)
        try:
            outcome, self.writes = self._pipe.recv()
        except EOFError:
            outcome = None
        self._process.join()
        return outcome or Outcome(self._process.exitcode, "", "")


_writes = []


def _run(pipe, plant, prepare, arguments):
    if prepare:
        prepare(*arguments)
    pipe.send((driftline("run", plant, "--workers", 1), _writes))


def kill_at_write(folder, number, delay=0.0):
    """List the changes under a folder, and SIGKILL this process just before one, or a little after."""

    def die():
        os.kill(os.getpid(), signal.SIGKILL)

    def watch(event, arguments):
        if event in _WRITES and str(arguments[0]).startswith(str(folder)):
            _writes.append(str(arguments[0]))
            if len(_writes) == number:
                threading.Timer(delay, die).start() if delay else die()

    sys.addaudithook(watch)


def limit_file_size(size):
    """Writes beyond this size fail as on a full disk, in Python, SQLite and DuckDB alike."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def backfill_until_killed(site):
    """Run the job `estimate` over unit a in the plant's own history, and SIGKILL this process inside it."""
    from driftline.dagster import build_definitions
    from driftline.pipelines.recording import backfill
    from tests.pipelines.orchestration.colours import history

    backfill._compute = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
    edges = {"start": "2021-01-01|a", "end": "2021-03-01|a"}
    with history(site) as instance:
        build_definitions(site.plant).resolve_job_def("estimate").execute_in_process(
            instance=instance,
            tags={f"dagster/asset_partition_range_{edge}": key for edge, key in edges.items()},
        )
