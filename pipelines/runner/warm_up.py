"""Imports that take seconds, done on a core that would otherwise wait."""

from importlib import import_module

from driftline.pipelines.runner.workers import LocalWorkers, Workers, import_for_good

_ESTIMATING = ("driftline.pipelines.cache.unit",)
_RECORDING = ("driftline.pipelines.recording.replay", "driftline.pipelines.recording.event_log")
_PUBLISHING = ("driftline.pipelines.publishing.publish", "driftline.pipelines.report.page")


def expect_units(workers: Workers, units: int) -> None:
    """Start workers for units that will probably need them. One is left free for what comes first."""
    if isinstance(workers, LocalWorkers) and workers.start(units):
        workers.preload(_ESTIMATING, slice(1, None))


def before_units(workers: Workers, units: int) -> None:
    if isinstance(workers, LocalWorkers) and workers.start(units):
        workers.preload(_ESTIMATING, slice(units))


def during_last_unit() -> None:
    for module in _PUBLISHING:
        import_module(module)


def before_recording() -> None:
    """In a worker."""
    import_for_good(_RECORDING)
