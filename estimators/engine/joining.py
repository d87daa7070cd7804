"""Two forward passes, of which the second went on from the first, as the one pass that they amount to."""

from dataclasses import replace

import numpy as np

from driftline.estimators.checking.examiner import Seen
from driftline.estimators.checking.extremes import Extremes
from driftline.estimators.checking.rows import Rows
from driftline.estimators.contracts.results import Filtered, Trajectory
from driftline.estimators.contracts.state import decode, encode
from driftline.estimators.engine.forward import Trace


def joined(first: Filtered, second: Filtered) -> Filtered:
    """The same to the bit, but that a finding which spans both comes in two parts. Neither may be empty."""
    return Filtered(
        {name: _trajectory(each, second.trajectories[name]) for name, each in first.trajectories.items()},
        np.concatenate([first.measured, second.measured]),
        np.concatenate([first.flags, second.flags]),
        first.settings + second.settings,
        second.state,
        encode(_trace(*decode(first.trace), *decode(second.trace))),
        first.findings + second.findings,
    )


def _trajectory(first: Trajectory, second: Trajectory) -> Trajectory:
    arrays = {
        name: np.concatenate([array, getattr(second, name)])
        for name, array in vars(first).items()
        if array is not first.diagnostics
    }
    diagnostics = {
        name: np.concatenate([each, second.diagnostics[name]]) for name, each in first.diagnostics.items()
    }
    return Trajectory(**arrays, diagnostics=diagnostics)


def _trace(first: Trace, seen: Seen, second: Trace, later: Seen) -> tuple[Trace, Seen]:
    # The second begins with what it was handed: the last verdict, and the last few extremes.
    news = later.extremes[later.extremes.times > seen.extremes.times[-1]]
    trace = replace(
        second, models=first.models + second.models, trail=np.concatenate([first.trail, second.trail])
    )
    extremes, filtered = Extremes.join([seen.extremes, news]), Rows.join([seen.filtered, later.filtered])
    return trace, Seen(seen.verdicts + later.verdicts[1:], later.rescalings, extremes, filtered)
