"""Least squares with exponential forgetting and resetting, in UD form.

The belief's covariance is `α r P` for the paper's `P`, which makes it the variance of the estimate. In units
where each parameter's ceiling is 1, the paper's `γP + βI - δP²` is the growth `γ(P - P²) + b(I - P²)`. That
is positive semi-definite exactly while `P` is under its ceiling, so it is factored and added by rank-one
updates, and nothing is ever subtracted from a variance.
"""

import math
from typing import NamedTuple

from driftline.estimators.compiling.kernels import kernel, part
from driftline.estimators.compiling.lanes import WIDTH, Lanes, across, fma, load
from driftline.estimators.compiling.sizes import (
    ANY_SIZE,
    COUNT_FROM,
    LARGEST_UNROLLED,
    Sizes,
    extent,
    scratch,
    short_loops,
)
from driftline.estimators.contracts.arrays import Floats
from driftline.estimators.core.bounds import Region, confine, is_outside
from driftline.estimators.core.forward import Estimates, is_release, take_release
from driftline.estimators.core.system import Rates, Rows
from driftline.estimators.core.ud import Gaussian, absorb, copy_belief, measure, variance_of
from driftline.estimators.methods.steps import is_reading, release_levels, spread_of

_ROUNDING = 1e-9
_GAP_STEPS = 100
"""Each step of a gap about doubles the covariance, so this many reach any ceiling."""
_PEAK_KEPT = 0.99


class Recursion(NamedTuple):
    """The recursion's constants. Rates are per period."""

    period: float
    alpha: float
    forgetting: float  # γ
    resetting: float  # b
    lump: float  # growth waits until it is this share of a variance; 0 is the paper's every sample
    headroom: Floats  # (p,): where positive, the ceiling follows this over the regressor's peak x²/r
    walk: Floats  # (p,): for the band: the variance that drift adds


class Memory(NamedTuple):
    """What is carried besides the belief."""

    ceiling: Floats  # (p,): a variance; 0 for a constant
    growth: Floats  # (p, p): per period, as rows `vₖ` (with `vₖₖ = 1`) whose diagonal holds their weights
    clock: Floats  # (1,): the time up to which growth has been added


@part
def _is_far_below(sizes: Sizes, belief: Gaussian, rule: Recursion, ceiling: Floats) -> bool:
    """Whether the growth is `bI` to within a hundredth. Lumps are far coarser than that."""
    most, is_far = 0.01 * rule.resetting / (rule.forgetting + rule.resetting), rule.lump > 0.0
    for k in range(extent(sizes.total)):
        is_far &= _variance(sizes, belief, k) <= most * ceiling[k]
    short_loops(sizes)
    return is_far


@part
def _plan_plain_growth(sizes: Sizes, rule: Recursion, memory: Memory) -> None:
    for k in range(extent(sizes.total)):
        memory.growth[k, k] = memory.ceiling[k] * rule.resetting
        for i in range(k):
            memory.growth[k, i] = 0.0
    short_loops(sizes)


@part
def _plan_growth(
    sizes: Sizes, belief: Gaussian, rule: Recursion, memory: Memory, P: Floats, scale: Floats
) -> bool:
    """Factor the growth of the present covariance. That fails if it is above its ceiling.

    A single parameter that is above its own gains only `b`.
    """
    p, U, growth = extent(sizes.total), belief.U, memory.growth
    for i in range(p):
        inside = 0.0 < _variance(sizes, belief, i) <= memory.ceiling[i] * (1.0 + _ROUNDING)
        scale[i] = 1.0 / math.sqrt(memory.ceiling[i]) if inside else 0.0
        for j in range(i + 1):
            total = belief.D[i] * (U[j, i] if j < i else 1.0)
            for k in range(i + 1, p):
                total += U[i, k] * belief.D[k] * U[j, k]
            P[i, j] = P[j, i] = total * scale[i] * scale[j]
    speed = rule.forgetting + rule.resetting
    for i in range(p):
        for j in range(i + 1):
            square = 0.0
            for k in range(p):
                square += P[i, k] * P[j, k]
            growth[i, j] = rule.forgetting * P[i, j] - speed * square + (rule.resetting if i == j else 0.0)
    under_ceiling = True
    for k in range(p - 1, -1, -1):
        pivot = growth[k, k]
        under_ceiling &= pivot > -_ROUNDING * speed
        inverse = 1.0 / pivot if pivot > _ROUNDING * rule.resetting else 0.0
        for i in range(k - 1, -1, -1):
            share = growth[k, i] * inverse
            for j in range(i + 1):
                growth[i, j] -= share * growth[k, j]
            growth[k, i] = share * scale[k] * math.sqrt(memory.ceiling[i])
    for k in range(p):
        growth[k, k] = memory.ceiling[k] * max(growth[k, k], 0.0)
    short_loops(sizes)
    return under_ceiling


@part
def _grow(sizes: Sizes, belief: Gaussian, growth: Floats, periods: float, a: Floats, unused: Floats) -> None:
    for k in range(extent(sizes.total)):
        if growth[k, k] > 0.0:
            for i in range(k):
                a[i] = growth[k, i]
            a[k] = 1.0
            absorb(sizes, belief, a, k, periods * growth[k, k], unused)
    short_loops(sizes)


@part
def _is_due(sizes: Sizes, belief: Gaussian, rule: Recursion, ceiling: Floats, periods: float) -> bool:
    due = periods * rule.forgetting >= rule.lump
    for k in range(extent(sizes.total)):
        due |= periods * rule.resetting * ceiling[k] > rule.lump * belief.D[k]
    short_loops(sizes)
    return due


@part
def _follow_peaks(sizes: Sizes, rule: Recursion, ceiling: Floats, x: Floats, variance: float) -> None:
    for k in range(extent(sizes.total)):
        if rule.headroom[k] > 0.0 and 0.0 < abs(x[k]) < math.inf:
            now = rule.headroom[k] * variance / (x[k] * x[k])
            ceiling[k] = min(now, ceiling[k] / _PEAK_KEPT) if ceiling[k] > 0.0 else now
    short_loops(sizes)


@part
def _wide_spread(belief: Gaussian, x: Floats) -> float:
    """As `spread_of`, in lanes. The rows of U, and D, are padded with zeros."""
    total: Lanes = 0.0
    for c in range(0, len(x), WIDTH):
        f: Lanes = 0.0
        for i in range(min(c + WIDTH, len(x))):
            f = fma(x[i], load(belief.U[i], c), f)
        total = fma(f * f, load(belief.D, c), total)
    short_loops(ANY_SIZE)
    return across(total)


@part
def _variance(sizes: Sizes, belief: Gaussian, k: int) -> float:
    """As `variance_of`, and likewise if the state is wide."""
    if extent(sizes.total) <= LARGEST_UNROLLED:
        return variance_of(sizes, belief, k)
    total: Lanes = 0.0
    for c in range(k - k % WIDTH, len(belief.D), WIDTH):
        u = load(belief.U[k], c)
        total = fma(u * u, load(belief.D, c), total)
    short_loops(ANY_SIZE)
    return across(total)


@part
def _damping(
    sizes: Sizes, belief: Gaussian, rule: Recursion, ceiling: Floats, x: Floats, variance: float
) -> float:
    """The extra noise that makes Bierman's update take the share α of a full step.

    The step is full where the estimate is vaguer than one sample: at the start, and after a jump. With the
    paper's own constants, it is full only where the covariance is above its ceiling.
    """
    is_wide, vague = extent(sizes.total) > LARGEST_UNROLLED, variance
    spread = _wide_spread(belief, x) if is_wide else spread_of(sizes, belief, x)
    if rule.lump == 0.0:
        vague = 0.0
        for k in range(extent(sizes.total)):
            vague += (1.0 + _ROUNDING) * ceiling[k] * x[k] * x[k]
    short_loops(sizes)
    return spread * (1.0 / rule.alpha - 1.0) if spread <= vague else 0.0


@part
def _report(
    sizes: Sizes, belief: Gaussian, walk: Floats, periods: float, value: Floats, std_error: Floats
) -> None:
    for k in range(extent(sizes.total)):
        value[k] = belief.mean[k]
        std_error[k] = math.sqrt(_variance(sizes, belief, k) + walk[k] * periods)
    short_loops(sizes)


@kernel
def sweep(
    sizes: Sizes,
    carried: Gaussian,
    memory: Memory,
    rule: Recursion,
    rates: Rates,
    rows: Rows,
    region: Region,
    out: Estimates,
) -> None:
    """Advance `carried` and `memory` over `rows`. The estimate carries on from its projection (4)."""
    p = extent(sizes.total)
    padded = p + -p % WIDTH if p > LARGEST_UNROLLED else p
    belief = Gaussian(scratch(sizes, (p,)), scratch(sizes, (p, padded)), scratch(sizes, (padded,)))
    work, square, release = scratch(sizes, (p,)), scratch(sizes, (p, p)), scratch(sizes, (2 * p,))
    _sweep(sizes, (carried, belief), memory, rule, rates, rows, region, out, (work, square, release))


@part
def _sweep(
    sizes: Sizes,
    beliefs: tuple[Gaussian, Gaussian],
    memory: Memory,
    rule: Recursion,
    rates: Rates,
    rows: Rows,
    region: Region,
    out: Estimates,
    spare: tuple[Floats, Floats, Floats],
) -> None:
    """Apart from its caller, which allocates, and so would count references to the views of every row."""
    (carried, belief), (work, square, release) = beliefs, spare
    # Not in the caller, whose writes to its own scratch through a tuple numba drops as dead.
    for k in range(len(belief.mean), len(belief.D)):
        for i in range(len(belief.mean)):
            belief.D[k] = belief.U[i, k] = 0.0
    copy_belief(sizes, carried, belief)
    longest = 1.0 / (rule.forgetting + 2.0 * rule.resetting)  # a longer step could overshoot the ceiling
    upcoming = COUNT_FROM
    for row in range(len(rows.times)):
        periods = (rows.times[row] - memory.clock[0]) / rule.period
        grown = False
        if is_release(rates, row, upcoming):
            upcoming = take_release(sizes, rates, row, upcoming, release)
            release_levels(sizes, belief, release, work, square)
        for j in range(rows.y.shape[1]):
            x, y, variance = rows.H[row, j], rows.y[row, j], rates.variance[j]
            if not is_reading(sizes, x, y):
                continue
            if not grown and _is_due(sizes, belief, rule, memory.ceiling, periods):
                _follow_peaks(sizes, rule, memory.ceiling, x, variance)
                for _ in range(_GAP_STEPS):
                    _grow(sizes, belief, memory.growth, min(periods, longest), work, square)
                    is_plain = _is_far_below(sizes, belief, rule, memory.ceiling)
                    if is_plain or not _plan_growth(sizes, belief, rule, memory, square, work):
                        _plan_plain_growth(sizes, rule, memory)
                    periods -= longest
                    if periods <= 0.0:
                        break
                periods, grown, memory.clock[0] = 0.0, True, rows.times[row]
            variance += _damping(sizes, belief, rule, memory.ceiling, x, variance)
            measure(sizes, belief, x, y, variance, work, square)
        if is_outside(sizes, region, belief.mean):
            copy_belief(sizes, belief, carried)  # a copy, so that `belief` can stay in registers
            confine(carried, region)
            copy_belief(sizes, carried, belief)
        _report(sizes, belief, rule.walk, periods, out.value[row], out.std_error[row])
    copy_belief(sizes, belief, carried)
