"""Perel'man's feedback loop: widen the window where the estimates wander, narrow it where they run straight.

The paper's inputs are centred and of equal size. Plant tags are not, so lengths are measured, and inputs
whitened, by the information in the present window. Only the leading `free` parameters take part.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats, kernel
from estimators.core.sizes import part


class Controller(NamedTuple):
    """The constants of (37)-(39). Lengths are in cells."""

    interval: int  # k
    step: int  # ΔN
    shortest: int
    longest: int
    widen_above: float  # c₁
    narrow_below: float  # c₂
    trust_below: float  # c₃
    free: int


@part
def _squared_distance(triangle: Floats, free: int, here: Floats, there: Floats) -> float:
    total = 0.0
    for k in range(free):
        along = 0.0
        for j in range(k, free):
            along += triangle[k, j] * (here[j] - there[j])
        total += triangle[k, -1] * along * along
    return total


@part
def tortuosity(path: Floats, triangle: Floats, free: int) -> float:
    """Squared step lengths over the squared chord (16): 1/k if straight and even, about 1 for a random walk."""
    steps = 0.0
    for i in range(1, len(path)):
        steps += _squared_distance(triangle, free, path[i], path[i - 1])
    return steps / _squared_distance(triangle, free, path[-1], path[0])


@part
def _add_whitened(H: Floats, factor: float, cell: Floats, triangle: Floats, scale: Floats, z: Floats) -> None:
    """Add `factor` times the cell's `Z = Σ xxᵀ`, whitened."""
    free = len(H)
    for row in range(len(cell)):
        for k in range(free):
            total = cell[row, k]
            for i in range(k):
                total -= triangle[i, k] * z[i]
            z[k] = total
        for i in range(free):
            weighted = factor * cell[row, -1] * z[i] * scale[i]
            for j in range(free):
                H[i, j] += weighted * z[j] * scale[j]


@part
def _add_product(total: Floats, left: Floats, right: Floats) -> None:
    """Add `left @ right.T`."""
    for i in range(len(total)):
        for j in range(len(total)):
            entry = 0.0
            for k in range(len(total)):
                entry += left[i, k] * right[j, k]
            total[i, j] += entry


@kernel
def straight_range(
    cells: Floats, newest: int, length: int, triangle: Floats, rule: Controller
) -> tuple[float, float]:
    """The least and greatest root of `det(Q - λW)` (26, 28): the tortuosity that pure drift would give."""
    free = rule.free
    work, vectors = np.zeros((5, free, free)), np.empty((2, free))
    H, S, Q, half, scaled, scale, z = work[0], work[1], work[2], work[3], work[4], vectors[0], vectors[1]
    for k in range(free):
        scale[k] = 1.0 / math.sqrt(triangle[k, -1])
    for back in range(rule.interval):
        for factor, cell in ((3.0, newest - length - back), (-1.0, newest - back)):
            _add_whitened(H, factor, cells[cell % len(cells)], triangle, scale, z)
        _add_product(Q, H, H)
        for i in range(free):
            for j in range(free):
                S[i, j] += H[i, j]
                H[i, j] = 0.0
    if not math.isfinite(Q.sum()):
        return math.inf, math.inf
    sizes, axes = np.linalg.eigh(S)
    for i in range(free):
        if not abs(sizes[i]) > 1e-12:
            return math.inf, math.inf
        for j in range(free):
            H[i, j] = axes[j, i] / sizes[i]
    _add_product(half, H, Q)
    _add_product(scaled, half, H)
    roots = np.linalg.eigh(scaled)[0]
    return roots[0], roots[-1]


@kernel
def regulate(
    cells: Floats, newest: int, length: int, path: Floats, triangle: Floats, rule: Controller
) -> int:
    """The next length (35, 37-39), from the `path` of the last k + 1 estimates at this one."""
    least, greatest = straight_range(cells, newest, length, triangle, rule)
    if greatest < rule.trust_below:
        ratio = tortuosity(path, triangle, rule.free) / (0.5 * (least + greatest))
        if ratio > rule.widen_above and length + rule.step <= rule.longest:
            return length + rule.step
        if ratio < rule.narrow_below and length - rule.step >= rule.shortest:
            return length - rule.step
    return length
