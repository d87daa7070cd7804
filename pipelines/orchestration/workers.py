"""Where tasks run: in this process, or in worker processes whose death costs only their own task."""

import atexit
import ctypes
import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Protocol, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

ATTEMPTS = 2

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3

_listener: ContextVar[Callable[[float], None]] = ContextVar("listener", default=lambda share: None)


def report_progress(share: float) -> None:
    """From inside a task: tell whoever waits for it how much of it is done."""
    _listener.get()(share)


@dataclass(frozen=True)
class _Progress:
    share: float


@dataclass(frozen=True)
class Lost:
    """Stands for the result of a task whose workers kept dying."""

    cause: str


class Workers(Protocol):
    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Sequence[Task],
        *,
        heavy: bool,
        on_progress: Callable[[Task, float], None],
    ) -> Iterator[tuple[Task, Result | Lost]]:
        """Results in any order. Work that is not `heavy` is not worth starting a process for."""

    def close(self) -> None: ...


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def tune_process() -> None:
    """Two settings that each save about a tenth of a run's processor time."""
    # Dagster, numba and SymPy bring a million objects, which the collector would go through again and again.
    gc.set_threshold(50_000, 20, 20)
    atexit.register(gc.freeze)
    # glibc would give each large array's pages back to the system, and fault them in for the next one.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 64 * 2**20)


class LocalWorkers:
    """Up to `count` processes, started when first needed.

    `ProcessPoolExecutor` would fail every task when one worker dies, and not say whose it was.
    """

    def __init__(self, count: int) -> None:
        self._count = count
        self._processes: dict[Connection, BaseProcess] = {}

    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Sequence[Task],
        *,
        heavy: bool,
        on_progress: Callable[[Task, float], None],
    ) -> Iterator[tuple[Task, Result | Lost]]:
        if not self._processes and not (heavy and self._count > 1 and len(tasks) > 1):
            yield from ((task, _call(function, task, partial(on_progress, task))) for task in tasks)
            return
        waiting = deque((task, 1) for task in tasks)
        busy: dict[Connection, tuple[Task, int]] = {}
        while waiting or busy:
            while len(self._processes) < min(self._count, len(busy) + len(waiting)):
                self._start()
            for pipe in self._processes:
                if waiting and pipe not in busy:
                    busy[pipe] = waiting.popleft()
                    with suppress(OSError):  # a dead worker shows below
                        pipe.send((function, busy[pipe][0]))
            ready = wait(list(busy))
            for pipe in [pipe for pipe in busy if pipe in ready]:
                task, attempt = busy[pipe]
                try:
                    result = pipe.recv()
                except (EOFError, OSError):
                    result = Lost(self._stop(pipe))
                if isinstance(result, _Progress):
                    on_progress(task, result.share)
                    continue
                del busy[pipe]
                if isinstance(result, Exception):
                    raise result
                if isinstance(result, Lost) and attempt < ATTEMPTS:
                    waiting.append((task, attempt + 1))
                else:
                    yield task, result

    def close(self) -> None:
        for pipe in list(self._processes):
            self._stop(pipe)

    def _start(self) -> None:
        # Polars and DuckDB have threads, which a forked child would find locked.
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs, max(1, available_cores() // self._count)))
        process.start()
        theirs.close()
        self._processes[ours] = process

    def _stop(self, pipe: Connection) -> str:
        """End a worker, and say how it ended. Every write is atomic, so there is nothing to wait for."""
        process = self._processes.pop(pipe)
        process.kill()
        process.join()
        pipe.close()
        status = process.exitcode or 0
        return signal.Signals(-status).name if status < 0 else f"exit status {status}"


def _serve(pipe: Connection, threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ.setdefault("POLARS_MAX_THREADS", str(threads))
    tune_process()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        while True:
            function, task = pipe.recv()
            try:
                result = _call(function, task, lambda share: pipe.send(_Progress(share)))
            except Exception as error:
                result = error
            pipe.send(result)


def _call(function: Callable[[Task], Result], task: Task, listener: Callable[[float], None]) -> Result:
    context = copy_context()
    context.run(_listener.set, listener)
    return context.run(function, task)


def _end_with_parent() -> None:
    """An orphan would hold its unit's lock against the next run."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
