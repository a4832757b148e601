"""Moments of tilted distributions, by the trapezoid rule, which converges geometrically for smooth integrands.

The nodes march outward until the integrand is spent, so a wide and skewed one gets as many as it needs, and a
nearly normal one about fifteen. Equal steps make exp(θ) a recurrence. Errors are about 1e-9. The arrays here are
flat, one entry for each value, and every lane stops for itself: no value's result depends on its neighbours.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from xmarss.core.jit.compiler import Array, kernel, step
from xmarss.core.jit.lanes import WIDTH, anywhere, where
from xmarss.core.predictive.families.elementary import at_least, at_most, growth, log1p, small_expm1, weight_of

Results = TypeVar("Results")
SPENT = 22.0  # an integrand this far below its top, in logs, is dropped
# 2π / step is the frequency at which the rule aliases. These put it where the integrand's spectrum is spent too.
_PER_CURVATURE, _LEAST = 46.0, 210.0
_MOST_NODES = 3000
_MOST_TRIES = 80


class Concave(NamedTuple):
    """A likelihood in d, and its cavity N(mean, variance).

    It is exp(successes (d - e^d)), or exp(-e^d) without successes. If logistic, it is p^successes (1 - p)^failures,
    with d the log-odds of p.
    """

    successes: Array
    failures: Array
    mean: Array
    variance: Array
    guess: Array  # of the tilted mode, less the mean


class ConcaveSums(NamedTuple):
    centre: Array  # of the nodes
    offset: Array  # the centre less the cavity's mean. Either may have digits that the other lacks
    mass: Array  # of the tilted density, relative to its height at the centre
    shift: Array  # the tilted mean, less the centre
    slope: Array  # the tilted mean of the log-likelihood's slope
    precision: Array  # minus the regression of that slope on d
    sag: Array  # the tilted mean of how far the log-likelihood is below its tangent at the centre


class _Centre(NamedTuple):
    """The log of the tilted density at x from the centre is lean x - stiffness x² / 2 - sag(x)."""

    lean: Any
    stiffness: Any
    size: Any  # the mean count, or the number of trials
    chance: Any  # of the rarer outcome, if logistic


class Mixture(NamedTuple):
    """Student's t as a normal whose precision is w / scale, with w ~ Gamma(shape, shape); and a cavity's variance."""

    error: Array
    variance: Array
    scale: Array
    shape: Array
    top: Array  # log w at the first node
    spacing: Array
    nodes: Array


class MixtureSums(NamedTuple):
    """F = variance + scale / w. All but the first two are tilted means."""

    peak: Array  # the log of the factor that is taken out of the mass
    mass: Array
    weight: Array  # 1 / F
    weight_var: Array
    noise_share: Array  # scale / (w F)
    scale_score: Array
    sag: Array  # w - 1 - log w


class Walls(NamedTuple):
    """A log density in x: lean x - stiffness x² / 2 - above E(rise x) - below E(-fall x), with E(x) = e^x - 1 - x."""

    lean: Array
    stiffness: Array
    above: Array
    rise: Array
    below: Array
    fall: Array


class WallSums(NamedTuple):
    mass: Array  # relative to the height at 0
    shift: Array  # the mean of x
    spread: Array  # its variance
    up: Array  # the mean of e^(rise x) - 1
    up_cov: Array  # its covariance with x
    down: Array  # the same two for e^(-fall x) - 1
    down_cov: Array


def wall_sums(given: Walls) -> WallSums:
    return _across_lanes(_wall_pass, given, WallSums)


def concave_sums(given: Concave, logistic: bool) -> ConcaveSums:
    return _across_lanes(_concave_pass, given, ConcaveSums, int(logistic))


def mixture_sums(given: Mixture) -> MixtureSums:
    return _across_lanes(_mixture_pass, given, MixtureSums)


def mixture(error: Array, variance: Array, scale: Array, degrees: Array) -> Mixture:
    """Lay the nodes over all log w that matter: down to where an outlier would put them."""
    shape = degrees / 2

    def reach(fall: Array) -> Array:
        return fall + np.minimum(np.sqrt(2 * fall), 1.0)

    fall = SPENT / shape
    top = np.log1p(fall + np.sqrt(2 * fall))
    outlying = np.log(np.maximum((degrees + error**2 / scale) / (degrees + 1), 1.0)) + reach(fall)
    span = top + np.minimum(np.minimum(outlying, reach(fall + error**2 / (variance + scale) / degrees)), 600.0)
    spacing = np.maximum(2 * math.pi / np.sqrt(_PER_CURVATURE * (shape + 0.5) + _LEAST), span / _MOST_NODES)
    return Mixture(error, variance, scale, shape, top, spacing, np.ceil(span / spacing))


def _across_lanes(run: Callable[..., None], given: Any, results: type[Results], *options: int) -> Results:
    """Spread flat arrays over the lanes of one group. Spare lanes get NaN, which asks for no nodes."""
    count, inputs = len(given[0]), len(given)
    room = np.empty((inputs + len(results._fields), -(-count // WIDTH) * WIDTH))  # type: ignore[attr-defined]
    room[:inputs, count:] = np.nan
    for row, values in zip(room, given, strict=False):
        row[:count] = values
    packed = room.reshape(len(room), 1, -1, WIDTH) if count else None
    if packed is not None:
        run(given._make(packed[:inputs]), results(*packed[inputs:]), *options)
    return results(*room[inputs:, :count])


@kernel
def _concave_pass(given: Concave, out: ConcaveSums, logistic: int) -> None:
    for k in range(len(given.mean)):
        successes, failures, stiffness = given.successes[k], given.failures[k], 1.0 / given.variance[k]
        d, offset, slope, curvature, chance = _mode(
            successes, failures, given.mean[k], stiffness, given.guess[k], logistic
        )
        # Seen from the rarer outcome, 1 + chance (e^x - 1) loses no digits.
        side = where(d > 0.0, 1.0 - 2.0 * logistic, 1.0)
        size = successes + failures if logistic else curvature
        centre = _Centre(side * (slope - offset * stiffness), stiffness, size, chance)
        spacing = 2 * math.pi / math.sqrt(_PER_CURVATURE * (curvature + stiffness) + _LEAST)
        rise = small_expm1(spacing)
        up, down = _march(centre, spacing, rise, logistic), _march(centre, -spacing, -rise / (1.0 + rise), logistic)
        total = 1.0 + up[0] + down[0]
        share = 1.0 / total
        shift, drop = (up[1] + down[1]) * share, (up[3] + down[3]) * share
        out.centre[k], out.offset[k], out.mass[k], out.shift[k] = d, offset, total * spacing, side * shift
        out.slope[k] = slope - side * curvature * drop
        spread = (up[2] + down[2]) * share - shift * shift
        out.precision[k] = curvature * ((up[4] + down[4]) * share - shift * drop) / spread
        out.sag[k] = (up[5] + down[5]) * share


@step
def _mode(successes: Any, failures: Any, mean: Any, stiffness: Any, offset: Any, logistic: int) -> Any:
    """A point near the tilted mode, with `_bend` there. Far from it, strides double, and then a bracket is halved."""
    low, high, stride = offset - np.inf, offset + np.inf, 1.0 + 0.0 * offset
    slope = curvature = chance = d = mean + offset
    for _ in range(_MOST_TRIES):
        slope, curvature, chance = _bend(successes, failures, d, logistic)
        lean = slope - offset * stiffness
        newton = lean / (curvature + stiffness)
        far = abs(newton) > 0.5
        moving = far | (newton * lean > 0.3)
        if not anywhere(moving):
            break
        low, high = where(lean > 0.0, offset, low), where(lean > 0.0, high, offset)
        leap = where(high - low < np.inf, 0.5 * (low + high) - offset, where(lean > 0.0, stride, -stride))
        move = where(far, leap, where(moving, newton, 0.0))
        d, offset, stride = d + move, offset + move, 2.0 * stride
    return d, offset, slope, curvature, chance


@step
def _bend(successes: Any, failures: Any, d: Any, logistic: int) -> Any:
    """The slope of the log-likelihood at d, minus its second derivative, and the chance of the rarer outcome."""
    grown, above = growth(d), d > 0.0
    if logistic:
        rare = 1.0 / (2.0 + grown)
        slope = successes * where(above, rare, 1.0 - rare) - failures * where(above, 1.0 - rare, rare)
        return slope, (successes + failures) * rare * (1.0 - rare), rare
    shrunk = 1.0 / (1.0 + grown)
    ratio, change = where(above, 1.0 + grown, shrunk), where(above, grown, -grown * shrunk)
    some = successes > 0.0
    return -where(some, successes * change, ratio), at_most(where(some, successes, 1.0) * ratio, 1e300), shrunk


@step
def _march(centre: _Centre, spacing: Any, rise: Any, logistic: int) -> Any:
    """Sums over one side's nodes of the weight times 1, x, x², drop, x drop and sag. The slope falls by `drop`."""
    x = change = total = first = second = drops = cross = sags = 0.0 * spacing
    alive = spacing == spacing
    for _ in range(_MOST_NODES // 2):
        x, change = x + spacing, at_most(change * (1.0 + rise) + rise, 1e300)  # e^x - 1
        if logistic:
            odds = centre.chance * change
            drop, sag = change / (1.0 + odds), centre.size * (log1p(odds) - centre.chance * x)
        else:
            drop, sag = change, centre.size * (change - x)
        height = x * (centre.lean - 0.5 * centre.stiffness * x) - sag
        alive = alive & (height > -SPENT)
        if not anywhere(alive):
            break
        weight = where(alive, weight_of(height), 0.0)
        moment, drop = weight * x, where(alive, drop, 0.0)
        total, first, second = total + weight, first + moment, second + moment * x
        drops, cross, sags = drops + weight * drop, cross + moment * drop, sags + where(alive, weight * sag, 0.0)
    return total, first, second, drops, cross, sags


@kernel
def _wall_pass(given: Walls, out: WallSums) -> None:
    for k in range(len(given.lean)):
        lean, stiffness, above, below = given.lean[k], given.stiffness[k], given.above[k], given.below[k]
        rise, fall = given.rise[k], given.fall[k]
        curvature = above * rise * rise + below * fall * fall + stiffness
        spacing = 2 * math.pi / math.sqrt(_PER_CURVATURE * curvature + _LEAST)
        first = second = ups = up_moments = downs = down_moments = 0.0 * spacing
        total = 1.0 + first
        for side in range(2):
            stride = spacing * (1.0 - 2.0 * side)
            grown, shrunk = small_expm1(rise * stride), small_expm1(-fall * stride)
            x = up = down = 0.0 * spacing
            alive = spacing == spacing
            for _ in range(_MOST_NODES // 2):
                x = x + stride
                up, down = at_most(up * (1.0 + grown) + grown, 1e300), at_most(down * (1.0 + shrunk) + shrunk, 1e300)
                height = x * (lean - 0.5 * stiffness * x) - above * (up - rise * x) - below * (down + fall * x)
                alive = alive & (height > -SPENT)
                if not anywhere(alive):
                    break
                weight = where(alive, weight_of(height), 0.0)
                moment = weight * x
                total, first, second = total + weight, first + moment, second + moment * x
                ups, up_moments = ups + weight * up, up_moments + moment * up
                downs, down_moments = downs + weight * down, down_moments + moment * down
        share = 1.0 / total
        shift = first * share
        out.mass[k], out.shift[k], out.spread[k] = total * spacing, shift, second * share - shift * shift
        out.up[k], out.up_cov[k] = ups * share, (up_moments - shift * ups) * share
        out.down[k], out.down_cov[k] = downs * share, (down_moments - shift * downs) * share


@kernel
def _mixture_pass(given: Mixture, out: MixtureSums) -> None:
    """The sums are kept relative to the highest node so far."""
    for k in range(len(given.error)):
        square, scale, variance = given.error[k] * given.error[k], given.scale[k], given.variance[k]
        log_w, spacing = given.top[k], given.spacing[k]
        change, grown = growth(log_w), growth(spacing)  # w - 1, and below it 1 / w
        inverse, fall, peak = 1.0 / (1.0 + change), -grown / (1.0 + grown), log_w - np.inf
        total = mean = squares = shares = scores = sags = 0.0 * spacing
        for node in range(_MOST_NODES + 2):
            alive = given.nodes[k] >= node
            if not anywhere(alive):
                break
            precision, sag = 1.0 / (variance + scale * inverse), change - log_w
            height = where(alive, -given.shape[k] * sag - 0.5 * square * precision, -np.inf)
            higher, ratio = height > peak, weight_of(-abs(height - peak))
            kept, peak = where(higher, ratio, 1.0), at_least(peak, height)
            weight = where(alive, where(higher, 1.0, ratio) * math.sqrt(precision), 0.0)
            before = kept * total
            total, sags = before + weight, kept * sags + weight * sag
            gap, share = precision - mean, 1.0 / total  # Welford's update, since an outlier's 1 / F is next to nothing
            squares = kept * squares + gap * gap * before * weight * share
            mean = where(alive, (mean * before + precision * weight) * share, mean)
            shares = kept * shares + weight * precision * inverse
            scores = kept * scores + weight * precision * inverse * (square * precision - 1.0)
            log_w, change = log_w - spacing, change * (1.0 + fall) + fall
            inverse = where(alive, inverse * (1.0 + grown), inverse)
        out.peak[k], out.mass[k], out.sag[k] = peak, total * spacing, sags / total
        out.weight[k], out.weight_var[k] = mean, squares / total
        out.noise_share[k], out.scale_score[k] = scale * shares / total, 0.5 * scores / total
