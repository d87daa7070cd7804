"""Small jobs on a series, for which NumPy has no function or a slow one."""

import numpy as np

from driftline.estimators.contracts.arrays import Floats, Integers


def run_starts(*keys: np.ndarray) -> Integers:
    """The first row, and each in which one of the keys differs from the row before."""
    opens_run = np.ones(len(keys[0]), dtype=bool)
    np.not_equal(keys[0][1:], keys[0][:-1], out=opens_run[1:])
    for key in keys[1:]:
        opens_run[1:] |= key[1:] != key[:-1]
    return np.flatnonzero(opens_run)


def median(values: Floats) -> float:
    """`np.median` takes ten times as long on a few values."""
    ordered = sorted(values.tolist()) if len(values) < 32 else np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2
