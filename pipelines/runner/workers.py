"""Where tasks run: in this process, or in worker processes whose death costs only their own task."""

import atexit
import ctypes
import gc
import json
import os
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from functools import cache, partial
from importlib import import_module
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any, Generic, Protocol, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")
Sequel = TypeVar("Sequel")

ATTEMPTS = 2

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3

_WORKER = f"""\
import json, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.path[:] = json.loads(sys.argv[2])
from {__name__} import _serve
_serve(int(sys.argv[1]))"""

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


@dataclass(frozen=True)
class _InTwoParts:
    function: Callable[[Any, Callable[[], Any]], Any]

    def __call__(self, receive: Callable[[], Any], task: object) -> object:
        sequel = cache(receive)
        try:
            return self.function(task, sequel)
        finally:
            sequel()  # or it would pass for the next task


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


@dataclass
class _Queue(Generic[Task, Result]):
    """The tasks of one `map`, each with the number of its attempt."""

    function: Callable[[Task], Result]
    waiting: deque[tuple[Task, int]]
    processes: int
    """How many it is worth starting."""
    busy: dict[Connection, tuple[Task, int]] = field(default_factory=dict)


class LocalWorkers:
    """Up to `count` processes, started when first needed.

    `ProcessPoolExecutor` would fail every task when one worker dies, and not say whose it was.
    """

    def __init__(self, count: int) -> None:
        self._count = count
        self._processes: dict[Connection, subprocess.Popen[bytes]] = {}
        self._loading: set[Connection] = set()

    def start(self, tasks: int) -> bool:
        """Have processes for so many heavy tasks, and say whether they are worth any."""
        wanted = min(self._count, tasks)
        if wanted > 1:
            self._grow(wanted)
        return wanted > 1

    def preload(self, modules: Sequence[str], which: slice) -> None:
        """Between two `map`s: have some of the processes import modules. They get no task until they have."""
        for pipe in set(list(self._processes)[which]) - self._loading:
            self._loading.add(pipe)
            with suppress(OSError):
                pipe.send((import_for_good, modules))

    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Sequence[Task],
        *,
        heavy: bool,
        on_progress: Callable[[Task, float], None],
    ) -> Iterator[tuple[Task, Result | Lost]]:
        """Free processes begin at once, before the first result is asked for."""
        if not (heavy and self.start(len(tasks))) and not self._processes:
            return ((task, _call(function, task, partial(on_progress, task))) for task in tasks)
        queue = _Queue(function, deque((task, 1) for task in tasks), self._count if heavy else 1)
        self._hand_out(queue)
        return self._results(queue, on_progress)

    def begin(
        self, function: Callable[[Task, Callable[[], Sequel]], Result], task: Task
    ) -> Callable[[Sequel], Result | Lost] | None:
        """After the last `map`: give a free process, if there is one, a task that will ask for a sequel.

        Returns the function that sends the sequel, and waits for the result.
        """
        pipe = next((pipe for pipe in self._processes if pipe not in self._loading), None)
        if pipe is None:
            return None
        with suppress(OSError):
            pipe.send((_InTwoParts(function), task))

        def conclude(sequel: Sequel) -> Result | Lost:
            try:
                pipe.send(sequel)
                result: Result = pipe.recv()
            except (EOFError, OSError):
                return Lost(self._stop(pipe))
            if isinstance(result, Exception):
                raise result
            return result

        return conclude

    def close(self) -> None:
        for process in self._processes.values():
            process.kill()
        for pipe in list(self._processes):
            self._stop(pipe)

    def _hand_out(self, queue: _Queue[Task, Result]) -> None:
        self._grow(min(queue.processes, len(queue.busy) + len(queue.waiting)))
        for pipe in [pipe for pipe in self._loading if pipe.poll()]:
            self._loading.discard(pipe)
            try:
                pipe.recv()  # an import that failed will fail again in the task that needs it
            except (EOFError, OSError):
                self._stop(pipe)
                self._start()
        for pipe in self._processes:
            if queue.waiting and pipe not in queue.busy and pipe not in self._loading:
                queue.busy[pipe] = queue.waiting.popleft()
                with suppress(OSError):  # a dead worker shows when its result is awaited
                    pipe.send((queue.function, queue.busy[pipe][0]))

    def _results(
        self, queue: _Queue[Task, Result], on_progress: Callable[[Task, float], None]
    ) -> Iterator[tuple[Task, Result | Lost]]:
        waiting, busy = queue.waiting, queue.busy
        while waiting or busy:
            ready = wait([*busy, *self._loading])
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
                    self._hand_out(queue)
                    yield task, result
            self._hand_out(queue)

    def _grow(self, count: int) -> None:
        while len(self._processes) < count:
            self._start()

    def _start(self) -> None:
        # Not forked, as Polars and DuckDB have threads, which the child would find locked. Nor started by
        # `multiprocessing`, which would run the caller's script again in each worker.
        ours, theirs = Pipe()
        threads = str(max(1, available_cores() // self._count))
        with theirs:
            self._processes[ours] = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-c",
                    _WORKER,
                    str(theirs.fileno()),
                    json.dumps(sys.path, default=str),
                ],
                stdin=subprocess.PIPE,
                pass_fds=[theirs.fileno()],
                env={"POLARS_MAX_THREADS": threads, "OPENBLAS_NUM_THREADS": "1", **os.environ},
            )

    def _stop(self, pipe: Connection) -> str:
        """End a worker, and say how it ended. Every write is atomic, so there is nothing to wait for."""
        process = self._processes.pop(pipe)
        self._loading.discard(pipe)
        process.kill()
        process.communicate()
        pipe.close()
        status = process.returncode
        return signal.Signals(-status).name if status < 0 else f"exit status {status}"


def _serve(descriptor: int) -> None:
    pipe = Connection(descriptor)
    tune_process()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        while True:
            function, task = pipe.recv()
            if isinstance(function, _InTwoParts):
                function = partial(function, pipe.recv)
            try:
                result = _call(function, task, lambda share: pipe.send(_Progress(share)))
            except Exception as error:
                result = error
            pipe.send(result)


def import_for_good(modules: Sequence[str]) -> None:
    """What an import makes lasts as long as the process, so the collector need never go through it."""
    gc.disable()
    try:
        for module in modules:
            import_module(module)
    finally:
        gc.freeze()
        gc.enable()


def _call(function: Callable[[Task], Result], task: Task, listener: Callable[[float], None]) -> Result:
    context = copy_context()
    context.run(_listener.set, listener)
    return context.run(function, task)


def _end_with_parent() -> None:
    """An orphan would hold its unit's lock against the next run."""
    os.read(0, 1)  # the parent writes nothing, so this returns when it has gone
    os._exit(1)
