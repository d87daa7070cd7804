"""The verdict on one measurement, from how far it lies off the prediction."""

import numpy as np

from estimators.arrays import Floats, step
from estimators.tuning.frozen import STUCK

GOOD, MISSING, SPIKE, FROZEN, SHIFT = range(5)
"""`SHIFT` is a spike that goes on: hidden from the methods, but shown to the search for jumps."""

THRESHOLD = 4.5
"""Standard deviations; Gaussian noise passes it seven times in a million."""
BURST = 2
"""Consecutive outliers that are still mere spikes."""
SCALE, PREVIOUS, RUN, RUN_START, DOUBT = range(5)


def new_gates(outputs: int) -> Floats:
    gates = np.zeros((outputs, 5))
    gates[:, SCALE] = 1.0
    return gates


@step
def judge(
    gate: Floats, error: float, time: float, stuck: int, inputs_stuck: int, correlation: float, memory: float
) -> int:
    """`error` has unit variance and the lag-one `correlation` if the noise model is right."""
    if stuck == STUCK:
        return FROZEN
    scale = max(gate[SCALE], 1.0)
    # A steady input may be a set point. It is a frozen sensor once the output stops agreeing with it.
    if inputs_stuck != STUCK:
        gate[DOUBT] = 0.0
    elif gate[DOUBT] <= 10:
        gate[DOUBT] = max(gate[DOUBT] + min(error * error / scale, 9.0) - 3, 0.0)
    if gate[DOUBT] > 10:
        return FROZEN
    # Successive differences follow the size of the noise and take no notice of a shift in level.
    change = (error - gate[PREVIOUS]) ** 2 / (2 * (1 - correlation))
    gate[SCALE] += (min(change, 9 * scale) - gate[SCALE]) / memory
    gate[PREVIOUS] = error
    if error * error <= THRESHOLD**2 * scale:
        gate[RUN] = 0
        return GOOD
    if gate[RUN] == 0:
        gate[RUN_START] = time
    gate[RUN] += 1
    return SPIKE if gate[RUN] <= BURST else SHIFT


@step
def weight(gate: Floats) -> float:
    """Less than 1 while the noise is clearly larger than it was tuned to be, so that bands widen."""
    return 1.0 if gate[SCALE] <= 1.5 else np.sqrt(1.5 / gate[SCALE])


@step
def has_lasted(gate: Floats, time: float, duration: float) -> bool:
    """True once in a run of outliers, when it has gone on for `duration`."""
    if gate[RUN] > BURST and time - gate[RUN_START] >= duration:
        gate[RUN_START] = np.inf
        return True
    return False


@step
def surprise(error: float, row: Floats, offset: Floats, spread: Floats) -> float:
    """A unit-variance residual, less what a change of the parameters by `offset ± spread` explains."""
    variance = 1.0
    for j in range(len(row)):
        error -= row[j] * offset[j]
    for c in range(spread.shape[1]):
        total = 0.0
        for j in range(len(row)):
            total += row[j] * spread[j, c]
        variance += total * total
    return error / np.sqrt(variance)
