"""Tell the history what `driftline run` did. Dagster is imported only if there is something to tell."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

from driftline.pipelines.cache.store import cache_dir, fingerprint, replacing
from driftline.pipelines.publishing import generations
from driftline.pipelines.recording.account import Account, Ending
from driftline.pipelines.recording.history import History
from driftline.pipelines.recording.runs import killed_runs


def is_recorded(account: Account) -> bool:
    """Whether the update changed nothing, and nobody has touched the history since it was last put right."""
    if account.recomputed or not (state := _state(account)):
        return False
    try:
        return _path(account).read_text() == state
    except (OSError, UnicodeError):
        return False


def record(account: Account, ending: Ending) -> str | None:
    """Of an update that holds its lock, and has made its forecasts. Returns why it failed, if it did."""
    from driftline.pipelines.recording.replay import replay

    attempt = partial(History.of(account.plant).record, partial(replay, account, ending))
    problem = _beside_any_event_loop(attempt)
    with suppress(OSError), replacing(_path(account)) as file:
        file.write(b"" if problem or isinstance(last := ending(), str) else _state(last).encode())
    return problem


def _beside_any_event_loop(attempt: Callable[[], str | None]) -> str | None:
    """A notebook runs one. Dagster needs its own, and a thread can run only one."""
    import asyncio

    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(attempt).result()
    return attempt()


def _state(account: Account) -> str:
    plant = account.plant
    if not (stamp := History.of(plant).stamp()):
        return ""
    generation = generations.current(plant.output_dir)
    killed = sorted(sign.name for sign in killed_runs(plant))
    return fingerprint(stamp, generation and generation.name, account.units, killed)


def _path(account: Account) -> Path:
    return cache_dir(account.plant) / "recorded" / "state"
