"""What the pipeline asks of the estimators, for one model on one unit."""

from driftline.estimators.engine.checks import check, default_methods, kind_of
from driftline.estimators.engine.joining import joined
from driftline.estimators.engine.runs import run_filters, run_smoothers

__all__ = [
    "check",
    "default_methods",
    "joined",
    "kind_of",
    "run_filters",
    "run_smoothers",
]
