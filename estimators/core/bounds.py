"""Projecting a sweep's rows into the polyhedron of `min`, `max` and `constraints`.

A sweep only sets the rows that lie outside apart. Projecting them afterwards keeps the active-set search
out of every build of the sweeps, and uncompiled until a bound is first crossed.
"""

from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats, Integers, kernel
from estimators.core.projection import project
from estimators.core.sizes import Sizes, extent, part, short_loops
from estimators.core.system import Region
from estimators.core.ud import Gaussian, copy_belief


class Strays(NamedTuple):
    """Room for the beliefs of one block that lie outside."""

    row: Integers  # (rows,)
    mean: Floats  # (rows, N)
    U: Floats  # (rows, N, N)
    D: Floats  # (rows, N)


def blank_strays(region: Region, rows: int) -> Strays:
    faces, n = region.normals.shape
    rows = rows if faces else 0
    return Strays(np.empty(rows, np.int64), np.empty((rows, n)), np.empty((rows, n, n)), np.empty((rows, n)))


@part
def height(sizes: Sizes, normal: Floats, z: Floats) -> float:
    total = 0.0
    for k in range(extent(sizes.plant), extent(sizes.plant) + extent(sizes.levels)):
        total += normal[k] * z[k]
    short_loops(sizes)
    return total


@part
def is_outside(sizes: Sizes, region: Region, z: Floats) -> bool:
    outside = False
    for face in range(len(region.bounds)):
        outside |= height(sizes, region.normals[face], z) < region.bounds[face]
    return outside


@part
def set_apart(sizes: Sizes, belief: Gaussian, row: int, strays: Strays, count: int) -> None:
    strays.row[count] = row
    copy_belief(sizes, belief, Gaussian(strays.mean[count], strays.U[count], strays.D[count]))


@kernel
def confine(strays: Strays, count: int, region: Region, values: Floats) -> None:
    """Replace those rows of `values` by their projections, each in the metric of its own covariance."""
    for k in range(count):
        project(strays.mean[k], strays.U[k], strays.D[k], region.normals, region.bounds)
        for i in range(values.shape[1]):
            values[strays.row[k], i] = strays.mean[k, i]
