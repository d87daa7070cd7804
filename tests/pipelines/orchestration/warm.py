"""Imported by the fork server, so that its children find the parser and the kernels loaded."""

import numpy as np

from driftline import forecast, track_equation

_x = np.random.default_rng(0).normal(3, 1, (2, 400))
_data = {"x": _x[0], "y": np.linspace(2, 3, 400) * _x[0] + 0.1 * _x[1]}
for _method in ("tikhonov", "kalman"):
    forecast(track_equation("y = gain * x + offset", _data, ["gain", "offset"], method=_method), 4.0, "gain")
